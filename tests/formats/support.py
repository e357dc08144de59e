import pyarrow as pa

import bigmlcd
from bigmlcd.formats.export.listing import edge_tables


def fingerprint(source, **options):
    return bigmlcd.info(source, **options)["fingerprint"]


def rows(source, **options):
    """Return the edges as a set of (layer, source, target[, target layer][, weight])."""
    table = pa.concat_tables(edge_tables(bigmlcd.read(source, **options)))
    return {tuple(row.values()) for row in table.to_pylist()}


def counts(source, **options):
    network = bigmlcd.read(source, **options)
    return network.n_nodes, network.n_layers, network.n_edges


def warnings_in(said):
    return [record.getMessage() for record in said.records if record.levelname == "WARNING"]
