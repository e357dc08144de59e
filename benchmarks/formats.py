"""Import of text with names beside pyarrow, and export beside pyarrow."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

import bigmlcd
from benchmarks.harness import markdown, measure, scratch


def write_named(path, n_rows):
    """Write random edges in four layers among a twentieth as many nodes, with names as text."""
    random = np.random.default_rng(0)
    names = pa.array([f"user_{number:08x}" for number in random.permutation(n_rows // 20) * 2_003])
    layers = pa.array(["calls", "mail", "chat", "visits"])
    schema = pa.schema(dict.fromkeys(["layer", "source", "target"], pa.string()))
    options = pyarrow.csv.WriteOptions(quoting_style="none")
    with pyarrow.csv.CSVWriter(path, schema, write_options=options) as file:
        for start in range(0, n_rows, 10**6):
            size = min(10**6, n_rows - start)
            columns = [x.take(random.integers(0, len(x), size)) for x in (layers, names, names)]
            file.write_table(pa.table(columns, schema=schema))


def run_pyarrow(watch, path):
    with watch:
        table = pyarrow.csv.read_csv(path)
        coded = [pc.dictionary_encode(table[end]) for end in ("source", "target")]
    return f"{len(table):,} rows, {len(coded[0].chunks[-1].dictionary):,} source names"


def run_import(watch, path, small, store):
    bigmlcd.import_network(small, store)
    with watch:
        network = bigmlcd.import_network(path, store, overwrite=True)
    return f"{network.n_edges:,} edges, {network.n_nodes:,} nodes, on disk"


def run_export(watch, store, path):
    with watch:
        bigmlcd.export(store, path)
    return f"{path.stat().st_size / 1e6:,.0f} MB"


def run_rewrite(watch, path, copy):
    table = pyarrow.csv.read_csv(path)
    with watch:
        pyarrow.csv.write_csv(table, copy)
    return f"{copy.stat().st_size / 1e6:,.0f} MB, from a table in memory"


def csv(n_rows=10**7):
    with scratch() as folder:
        write_named(path := folder / "edges.csv", n_rows)
        write_named(small := folder / "small.csv", 1000)
        rows = [
            measure("pyarrow: read, and encode both name columns", run_pyarrow, path),
            measure("bigmlcd import", run_import, path, small, folder / "net.zarr"),
        ]
    return markdown(f"Import of {n_rows:,} CSV rows with text names", rows)


def export(n_rows=10**7):
    with scratch() as folder:
        write_named(path := folder / "edges.csv", n_rows)
        bigmlcd.import_network(path, store := folder / "net.zarr")
        rows = [measure("pyarrow: write CSV", run_rewrite, path, folder / "copy.csv")]
        rows += [
            measure(f"bigmlcd export to {suffix}", run_export, store, folder / f"out{suffix}")
            for suffix in (".csv", ".parquet", ".net")
        ]
    return markdown(f"Export of {n_rows:,} edges with text names", rows)


CASES = {"csv": csv, "export": export}
