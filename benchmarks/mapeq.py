"""`--method mapeq` beside Infomap: two levels, relax rate 0.15."""

import bigmlcd
from benchmarks.harness import markdown, measure, public_network, scratch
from benchmarks.peers import run_infomap
from benchmarks.planted import write_planted


def run_bigmlcd(watch, path, trials):
    network = bigmlcd.read(path)
    bigmlcd.detect(network, "mapeq", teleport="uniform")  # Loads the compiled kernels.
    with watch:
        summary = bigmlcd.detect(network, "mapeq", teleport="uniform", trials=trials).summary
    return f"{summary['codelength']:.4f} bits, {summary['n_communities']:,} modules"


def side_by_side(title, edges, truth=None, trials=1):
    if truth:
        planted = bigmlcd.score(edges, truth, teleport="uniform")["codelength"]
        title += f" (planted partition: {planted:.4f} bits)"
    contestants = {"bigmlcd": run_bigmlcd, "Infomap": run_infomap}
    return markdown(title, [measure(*pair, edges, trials) for pair in contestants.items()])


def arxiv():
    edges = public_network("arxiv") / "edges.csv"
    return side_by_side("arXiv co-authors, 10 trials", edges, trials=10)


def planted():
    with scratch() as folder:
        return side_by_side("Planted 1M", *write_planted(folder, 50_000, 4))


def layers(n_edges=160_000):
    tables = []
    for n_layers in (4, 64):
        with scratch() as folder:
            files = write_planted(folder, n_edges // (5 * n_layers), n_layers, n_groups=10)
            tables.append(side_by_side(f"{n_edges:,} edges in {n_layers} layers", *files))
    return "\n".join(tables)


CASES = {"arxiv": arxiv, "planted": planted, "layers": layers}
