"""What a reader or generator hands to the store."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import pyarrow as pa

from bigmlcd.engine.tasks import Parts


class Batch(NamedTuple):
    """Some rows of a network, with checked weights. Only `source` is required.

    A row with a null `target` declares a state node, and one with a null `layer` too declares
    a node. A row whose `target_layer` is set and differs from `layer` is an inter-layer edge.
    """

    source: pa.Array
    target: pa.Array | None = None
    layer: pa.Array | None = None
    target_layer: pa.Array | None = None
    weight: pa.Array | None = None
    #: Rows that the reader left out, counted by reason, as in `{"empty rows": 2}`.
    skipped: dict[str, int] | None = None


@dataclass(frozen=True)
class EdgeSource:
    """A network in pieces, each read by one task. A piece must pickle, and read the same twice."""

    name: str
    #: From the driver, or made by earlier steps of the engine that builds the store.
    pieces: Sequence[Callable[[], Batch]] | Parts[Callable[[], Batch]]
    #: About how many rows there are; it decides whether the network stays in memory.
    n_rows: int
    #: What was understood, for the user: the format and the columns.
    description: str = ""
    #: True, False, or the names (as text) of the directed layers.
    directed: bool | frozenset[str] = False
    #: Layers that exist even without a row, in their order. Any others follow them.
    layers: Sequence[str | int] = ()
    #: Whether the format has no types, so that names which are all plain integers become integers.
    untyped: bool = False
    #: JSON facts about the origin that the store keeps, such as an image's shape.
    #: Weights may be negative only with `"signed": True` here.
    attributes: dict[str, object] = field(default_factory=dict)
    #: Whether edges between layers are directed. By default they are if every layer is.
    inter_directed: bool | None = None
    #: How repeated edges merge unless the user says otherwise.
    duplicates: str = "sum"
