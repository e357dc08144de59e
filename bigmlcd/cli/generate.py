"""`bigmlcd generate`."""

from typing import Annotated, Any

import typer

import bigmlcd
from bigmlcd.cli import options as shared
from bigmlcd.cli.terminal import describe_sizes, print_json, say_facts

COMMON = shared.group(
    "Size",
    n_nodes=(int, "N", "Nodes in each layer."),
    n_layers=(int, "N", "Layers in all."),
    communities=(int, "N", "Communities that a layer draws from."),
    seed=(int, "N", "The same seed gives the same network. Default: 0."),
)
COPYING = shared.group(
    "Dependency between layers",
    copy_probability=(float, "P", "How often a state node copies its label from another layer."),
    updates=(int, "N", "Updates of each unordered layer. Default: 200."),
    change_points=(str, "L,L,...", "temporal: layers at which new communities start."),
    change_probability=(float, "P", "temporal: the copy probability there. Default: 0."),
    layer_groups=(int, "N", "block-multiplex: independent groups of layers. Default: 3."),
    n_times=(int, "N", "temporal-multiplex: time points. Default: 10."),
    temporal_share=(float, "A", "temporal-multiplex: the share of copying along time."),
    dependency=(str, "FILE", "custom: rows of source_layer, target_layer, probability."),
    aspects=(str, "LIST", "custom: ordered, unordered, or as in ordered:10,unordered:3."),
    partition=(str, "FILE", "given: a result, or a table of node, layer, community."),
)
NULL = shared.group(
    "Community sizes",
    concentration=(float, "THETA", "Of the Dirichlet distribution; inf is even. Default: 1."),
    shares=(str, "A,B,...", "Fixed expected sizes, in proportion."),
    birth_rate=(float, "RATE", "New communities at each time, on average."),
    death_rate=(float, "P", "The chance that a community ends at each time."),
    community_presence=(float, "P", "The chance that a layer draws from a community."),
)
EDGES = shared.group(
    "Edges",
    edges=(str, "NAME", "dcsbm, sbm, bernoulli, or none for the partition alone."),
    mixing=(float, "MU", "The share of edges placed regardless of community. Default: 0.3."),
    min_degree=(float, "K", "The least expected degree. Default: 3."),
    max_degree=(float, "K", "The largest expected degree. Default: 150; temporal models, 30."),
    exponent=(float, "ETA", "Of the degrees' power law. Default: 2."),
    directed=(bool, "", "Sample directed edges."),
    interlayer_ratio=(float, "R", "Edges between two layers, for each edge within one."),
    interlayer_pairs=(str, "all|adjacent", "Which layers have edges between them."),
    mean_degree=(float, "K", "sbm and modes: the mean degree."),
    epsilon=(float, "RATIO", "sbm: p-out divided by p-in. Default: 0.2."),
    p_in=(float, "P", "bernoulli: the chance of an edge in a community. Default: 0.15."),
    p_out=(float, "P", "bernoulli: the chance of any other edge. Default: 0.05."),
)
PRESETS = shared.group(
    "Presets",
    noise_layers=(int, "N", "msbm: the last N layers have no communities."),
    p_noise=(float, "P", "msbm: the chance of an edge there. Default: 0.1."),
    community_size=(int, "N", "embedded, overlapping: nodes in a community."),
    community_layers=(int, "N", "embedded, overlapping: layers that it spans."),
    shared_nodes=(int, "N", "embedded, overlapping: nodes that it shares with the next."),
    modes=(int, "T", "modes: independent networks that the layers sample. Default: 3."),
)
STORING = shared.group("Output", shard_size=(int, "ARCS", "The size of a shard of the store."))


@shared.with_options(COMMON, COPYING, NULL, EDGES, PRESETS, shared.WHERE, STORING, shared.OVERWRITE)
def command(
    model: Annotated[
        str,
        typer.Argument(
            metavar="MODEL",
            help="multiplex, block-multiplex, temporal, temporal-multiplex, custom or given; "
            "or a preset: dsbm, msbm, embedded, overlapping or modes.",
        ),
    ],
    output: Annotated[
        str,
        typer.Option("--output", "-o", metavar="DIR", help="Gets network.zarr and truth.parquet."),
    ],
    as_json: shared.Json = False,
    **options: Any,
) -> None:
    """Generate a network with planted communities."""
    network, truth = bigmlcd.generate(model, output, **options)
    summary = truth.summary
    if as_json:
        print_json(summary)
        return
    facts = {"Network": describe_sizes(summary)} if network else {}
    facts["Communities"] = f"{summary['n_communities']:,} planted by the {model} model"
    facts["Time"] = f"{summary['total_seconds']:.1f} s"
    say_facts(facts | {"Written to": output})
