"""`--method leiden` beside leidenalg and NetworKit."""

import bigmlcd
from benchmarks.harness import markdown, measure, public_network, scratch
from benchmarks.peers import run_leidenalg, run_plm
from benchmarks.planted import write_planted


def run_bigmlcd(watch, path, shard_size=None):
    # Load the compiled kernels first: a peer's import is not timed either.
    tiny = {"layer": [0, 0, 1, 1], "source": [0, 1, 0, 1], "target": [1, 2, 2, 3]}
    bigmlcd.detect(tiny, shard_size=2 if shard_size else None)
    network = bigmlcd.read(path, shard_size=shard_size)
    with watch:
        summary = bigmlcd.detect(network).summary
    return f"Q = {summary['modularity']:.5f}"


def planted_title(title, edges, truth):
    return f"{title} (planted partition: Q = {bigmlcd.score(edges, truth)['modularity']:.5f})"


def arxiv():
    edges = public_network("arxiv") / "edges.csv"
    rows = [
        measure("bigmlcd", run_bigmlcd, edges),
        measure("leidenalg, 10 iterations", run_leidenalg, edges, 10),
    ]
    return markdown("arXiv co-authors: 13 layers, 59,026 edges", rows)


def planted():
    with scratch() as folder:
        edges, truth = write_planted(folder, 50_000, 4)
        rows = [
            measure("bigmlcd", run_bigmlcd, edges),
            measure("bigmlcd, 16 blocks", run_bigmlcd, edges, 125_000),
            measure("leidenalg, 2 iterations", run_leidenalg, edges, 2),
        ]
        return markdown(planted_title("Planted 1M", edges, truth), rows)


def one_layer():
    with scratch() as folder:
        edges, truth = write_planted(folder, 1_000_000, 1)
        rows = [
            measure("bigmlcd", run_bigmlcd, edges),
            measure("NetworKit PLM, refined", run_plm, edges),
        ]
        return markdown(planted_title("One layer, 5M edges", edges, truth), rows)


CASES = {"arxiv": arxiv, "planted": planted, "one_layer": one_layer}
