"""The options of the generators."""

# ruff: noqa: RUF009

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypedDict

from bigmlcd.formats.options import ReadOptions
from bigmlcd.options import kinds
from bigmlcd.options.declaring import Options, option, option_of

# A default depends on the model, so the help states it and the field holds a neutral value.
_size = partial(option, title="Size", by_default="")
_copying = partial(option, title="Dependency between layers", by_default="")
_sizes = partial(option, title="Community sizes", by_default="")
_edges = partial(option, title="Edges", by_default="")
_presets = partial(option, title="Presets", by_default="")


def _count(least: int) -> kinds.Kind:
    return kinds.whole(least, 2**31 - 2)


def _check_n_layers(value: Any, flag: str) -> Any:
    from bigmlcd.store.format.layers import MAX_LAYERS

    return kinds.whole(1, MAX_LAYERS).check(value, flag)


_N_LAYERS = kinds.Kind("N", _check_n_layers, kinds.parse_number)


@dataclass(frozen=True)
class Parameters:
    """Every model's options. One that a model does not take keeps the neutral value here."""

    model: str
    seed: int = _size(0, kinds.whole(0), "The same seed gives the same network. Default: 0.")
    n_nodes: int = _size(1000, _count(2), "Nodes in each layer.")
    n_layers: int = _size(1, _N_LAYERS, "Layers in all.")
    communities: int = _size(1, _count(1), "Communities that a layer draws from.")

    copy_probability: float = _copying(
        1.0, kinds.PROBABILITY, "How often a state node copies its label from another layer."
    )
    updates: int = _copying(200, _count(1), "Updates of each unordered layer. Default: 200.")
    change_points: tuple[int, ...] = _copying(
        (), kinds.several(_count(0), "L,L,..."), "temporal: layers at which new communities start."
    )
    change_probability: float = _copying(
        0.0, kinds.PROBABILITY, "temporal: the copy probability there. Default: 0."
    )
    layer_groups: int = _copying(
        1, _count(1), "block-multiplex: independent groups of layers. Default: 3."
    )
    n_times: int = _copying(1, _count(1), "temporal-multiplex: time points. Default: 10.")
    temporal_share: float = _copying(
        0.5, kinds.PROBABILITY, "temporal-multiplex: the share of copying along time."
    )
    dependency: Any = _copying(
        None, kinds.path(), "custom: rows of source_layer, target_layer, probability."
    )
    aspects: str = _copying(
        "unordered",
        kinds.Kind("LIST"),
        "custom: ordered, unordered, or as in ordered:10,unordered:3.",
    )
    partition: Any = _copying(
        None, kinds.PARTITION, "given: a result, or a table of node, layer, community."
    )

    concentration: float = _sizes(
        math.inf,
        kinds.number("above 0", lambda x: x > 0, "THETA"),
        "Of the Dirichlet distribution; inf is even. Default: 1.",
    )
    shares: tuple[float, ...] = _sizes(
        (), kinds.several(kinds.POSITIVE, "A,B,..."), "Fixed expected sizes, in proportion."
    )
    birth_rate: float = _sizes(0.0, kinds.NON_NEGATIVE, "New communities at each time, on average.")
    death_rate: float = _sizes(
        0.0, kinds.PROBABILITY, "The chance that a community ends at each time."
    )
    community_presence: float = _sizes(
        1.0,
        kinds.number("above 0 and at most 1", lambda x: 0 < x <= 1, "P"),
        "The chance that a layer draws from a community.",
    )

    noise_layers: int = _presets(0, _count(0), "msbm: the last N layers have no communities.")
    community_size: int = _presets(0, _count(2), "embedded, overlapping: nodes in a community.")
    community_layers: int = _presets(0, _count(1), "embedded, overlapping: layers that it spans.")
    shared_nodes: int = _presets(
        0, _count(0), "embedded, overlapping: nodes that it shares with the next."
    )
    modes: int = _presets(
        1, _count(1), "modes: independent networks that the layers sample. Default: 3."
    )

    edges: Any = _edges(
        "bernoulli", kinds.NAME, "dcsbm, sbm, bernoulli, or none for the partition alone."
    )
    mixing: float = _edges(
        0.3, kinds.PROBABILITY, "The share of edges placed regardless of community. Default: 0.3."
    )
    min_degree: float = _edges(3.0, kinds.POSITIVE, "The least expected degree. Default: 3.")
    max_degree: float = _edges(
        150.0, kinds.POSITIVE, "The largest expected degree. Default: 150; temporal models, 30."
    )
    exponent: float = _edges(
        2.0,
        kinds.number("from 0 to 20", lambda x: 0 <= x <= 20, "ETA"),
        "Of the degrees' power law. Default: 2.",
    )
    directed: bool = _edges(False, kinds.SWITCH, "Sample directed edges.")
    interlayer_ratio: float = _edges(
        0.0, kinds.NON_NEGATIVE, "Edges between two layers, for each edge within one."
    )
    interlayer_pairs: str = _edges(
        "all", kinds.choice("all", "adjacent"), "Which layers have edges between them."
    )
    mean_degree: float = _edges(10.0, kinds.POSITIVE, "sbm and modes: the mean degree.")
    epsilon: float = _edges(0.2, kinds.PROBABILITY, "sbm: p-out divided by p-in. Default: 0.2.")
    p_in: float = _edges(
        0.15, kinds.PROBABILITY, "bernoulli: the chance of an edge in a community. Default: 0.15."
    )
    p_out: float = _edges(
        0.05, kinds.PROBABILITY, "bernoulli: the chance of any other edge. Default: 0.05."
    )
    p_noise: float = _presets(
        0.1, kinds.PROBABILITY, "msbm: the chance of an edge there. Default: 0.1."
    )


@dataclass(frozen=True)
class ShardOptions(Options):
    shard_size: int | None = option_of(ReadOptions, "shard_size", title="Output")


class GeneratorKeywords(TypedDict, total=False):
    seed: int | None
    n_nodes: int | None
    n_layers: int | None
    communities: int | None
    copy_probability: float | None
    updates: int | None
    change_points: Sequence[int] | int | str | None
    change_probability: float | None
    layer_groups: int | None
    n_times: int | None
    temporal_share: float | None
    dependency: Any
    aspects: str | None
    partition: Any
    concentration: float | None
    shares: Sequence[float] | str | None
    birth_rate: float | None
    death_rate: float | None
    community_presence: float | None
    noise_layers: int | None
    community_size: int | None
    community_layers: int | None
    shared_nodes: int | None
    modes: int | None
    edges: Any
    mixing: float | None
    min_degree: float | None
    max_degree: float | None
    exponent: float | None
    directed: bool
    interlayer_ratio: float | None
    interlayer_pairs: str | None
    mean_degree: float | None
    epsilon: float | None
    p_in: float | None
    p_out: float | None
    p_noise: float | None
    shard_size: int | None
