"""`--method mapeq` beside Infomap: two levels, relax rate 0.15, one trial."""

import bigmlcd
from benchmarks.harness import markdown, measure, public_network, scratch
from benchmarks.peers import run_infomap
from benchmarks.planted import write_planted


def run_bigmlcd(watch, path, shard_size=None):
    tiny = {"layer": [0, 0, 1, 1], "source": [0, 1, 0, 1], "target": [1, 2, 2, 3]}
    bigmlcd.detect(tiny, "mapeq", shard_size=2 if shard_size else None)
    network = bigmlcd.read(path, shard_size=shard_size)
    with watch:
        summary = bigmlcd.detect(network, "mapeq", teleport="uniform").summary
    return f"{summary['codelength']:.4f} bits, {summary['n_communities']:,} modules"


def side_by_side(title, edges, truth=None, shard_size=None):
    rows = [measure("bigmlcd", run_bigmlcd, edges)]
    if shard_size:
        rows.append(measure("bigmlcd, 16 blocks", run_bigmlcd, edges, shard_size))
    if truth:
        planted = bigmlcd.score(edges, truth, teleport="uniform")["codelength"]
        title += f" (planted partition: {planted:.4f} bits)"
    return markdown(title, [*rows, measure("Infomap", run_infomap, edges)])


def arxiv():
    return side_by_side("arXiv co-authors", public_network("arxiv") / "edges.csv")


def planted():
    with scratch() as folder:
        return side_by_side("Planted 1M", *write_planted(folder, 50_000, 4), shard_size=125_000)


def layers(n_edges=160_000):
    tables = []
    for n_layers in (4, 64):
        with scratch() as folder:
            files = write_planted(folder, n_edges // (5 * n_layers), n_layers, n_groups=10)
            tables.append(side_by_side(f"{n_edges:,} edges in {n_layers} layers", *files))
    return "\n".join(tables)


CASES = {"arxiv": arxiv, "planted": planted, "layers": layers}
