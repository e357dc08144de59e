"""`--method leiden` beside leidenalg and NetworKit."""

import itertools

import bigmlcd
from benchmarks.harness import markdown, measure, public_network, scratch
from benchmarks.peers import run_leidenalg, run_plm
from benchmarks.planted import write_planted


def run_bigmlcd(watch, path):
    network = bigmlcd.read(path)
    bigmlcd.detect(network)  # Loads the compiled kernels: a peer's import is not timed either.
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


def estimated(cases=((0.4, 0.85), (0.6, 0.95), (0.8, 0.99))):
    """`auto` beside the best point of a grid, on the paper's benchmarks."""
    lines = [
        "**`--gamma auto --omega auto`**: layer-averaged NMI",
        "",
        "| Model | μ | p | auto | Best of the grid |",
        "|---|--:|--:|---|---|",
    ]
    for model, coupling, omegas in (
        ("temporal", "ordinal", (0.5, 1, 2, 4, 8)),
        ("multiplex", "categorical", (0.05, 0.1, 0.2, 0.5, 1)),
    ):
        for mixing, copying in cases:
            network, truth = bigmlcd.generate(model, mixing=mixing, copy_probability=copying)
            cells = []
            for points in ([("auto", "auto")], itertools.product((1, 1.5), omegas)):
                runs = [
                    bigmlcd.detect(network, coupling=coupling, gamma=g, omega=w) for g, w in points
                ]
                scores = [bigmlcd.compare(run, truth)["layer_nmi"] for run in runs]
                best = runs[scores.index(max(scores))].summary
                used = best.get("estimated", best["parameters"])
                cells.append(
                    f"{max(scores):.3f} (γ = {used['gamma']:.3g}, ω = {used['omega']:.3g})"
                )
            lines.append(f"| {model} | {mixing} | {copying} | {' | '.join(cells)} |")
    return "\n".join(lines) + "\n"


CASES = {"estimated": estimated, "arxiv": arxiv, "planted": planted, "one_layer": one_layer}
