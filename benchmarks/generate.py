"""The generators at scale, `compare` beside scikit-learn, and `leiden` on the planted networks."""

import itertools
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import bigmlcd
from benchmarks.harness import markdown, measure, scratch

IMAGE = Path(__file__).parent.parent / "docs" / "images" / "nmi-against-omega.png"
COUPLINGS = {"multiplex": "categorical", "temporal": "ordinal"}


def run_generate(watch, folder, n_nodes, communities):
    # Four layers of mean degree 10.
    options = {"n_layers": 4, "max_degree": 75, "memory": "2GB", "overwrite": True}
    bigmlcd.generate("multiplex", folder / "net", **options)
    with watch:
        network, _ = bigmlcd.generate(
            "multiplex", folder / "net", n_nodes=n_nodes, communities=communities, **options
        )
    return f"{network.n_edges:,} edges, {watch.seconds / network.n_edges * 1e9:.0f} ns each"


def scale(sizes=(500_000, 1_500_000, 5_000_000)):
    with scratch() as folder:
        rows = [measure(f"{n:,} nodes", run_generate, folder, n, 1000) for n in sizes]
    return markdown("`generate multiplex`: 4 layers, 1,000 communities, `--memory 2GB`", rows)


def communities(n_nodes=1_000_000, counts=(10, 1000, 50_000)):
    with scratch() as folder:
        rows = [measure(f"{k:,} communities", run_generate, folder, n_nodes, k) for k in counts]
    return markdown(f"`generate multiplex`: {n_nodes:,} nodes, 4 layers", rows)


def write_pair(folder, n_rows, n_communities):
    """Write two partitions of four layers that differ in about 30% of their rows."""
    rng, (nodes, layers) = np.random.default_rng(0), np.divmod(np.arange(n_rows), 4)
    first, noise = rng.integers(n_communities, size=(2, n_rows))
    paths = folder / "a.parquet", folder / "b.parquet"
    second = np.where(rng.random(n_rows) < 0.3, noise, first)
    for path, labels in zip(paths, (first, second), strict=True):
        pq.write_table(pa.table({"node": nodes, "layer": layers, "community": labels}), path)
    return paths


def run_compare(watch, first, second, memory):
    tiny = {"node": [0, 1, 2, 3], "community": [0, 0, 1, 1]}
    bigmlcd.compare(tiny, tiny | {"community": [0, 1, 1, 1]})
    with watch:
        scores = bigmlcd.compare(first, second, memory=memory)
    return f"NMI = {scores['nmi']:.9f}, AMI = {scores['ami']:.9f}"


def run_scikit(watch, first, second):
    import pandas as pd
    from sklearn.metrics import adjusted_mutual_info_score, normalized_mutual_info_score

    with watch:
        both = pd.read_parquet(first).merge(pd.read_parquet(second), on=["node", "layer"])
        labels = both.community_x, both.community_y
        nmi, ami = normalized_mutual_info_score(*labels), adjusted_mutual_info_score(*labels)
    return f"NMI = {nmi:.9f}, AMI = {ami:.9f}"


def compare(n_rows=1_000_000, n_communities=1000):
    with scratch() as folder:
        paths = write_pair(folder, n_rows, n_communities)
        rows = [
            measure("bigmlcd compare, all measures", run_compare, *paths, None),
            measure("pandas and scikit-learn, NMI and AMI", run_scikit, *paths),
        ]
    return markdown(f"Two partitions: {n_rows:,} rows, {n_communities:,} communities", rows)


def compare_large(n_rows=20_000_000, n_communities=100_000):
    with scratch() as folder:
        paths = write_pair(folder, n_rows, n_communities)
        rows = [measure("bigmlcd compare, `--memory 2GB`", run_compare, *paths, "2GB")]
    return markdown(f"Two partitions: {n_rows:,} rows, {n_communities:,} communities", rows)


def recovery_curve(model, probability, mixing, omegas, repeats, sizes):
    """Return the layer-averaged NMI of `leiden`, as networks × values of ω."""
    scores = np.empty((repeats, len(omegas)))
    for seed in range(repeats):
        options = {"copy_probability": probability, "mixing": mixing, "seed": seed}
        network, truth = bigmlcd.generate(model, **options, **sizes)
        for i, omega in enumerate(omegas):
            result = bigmlcd.detect(network, omega=omega, coupling=COUPLINGS[model])
            scores[seed, i] = bigmlcd.compare(result, truth, normalize="joint")["layer_nmi"]
    return scores


def recovery(
    probabilities=(0.85, 0.95, 0.99),
    mixings=(0.2, 0.4, 0.6, 0.8),
    omegas=(0, 0.1, 0.2, 0.5, 1, 2, 5),
    repeats=2,
    image=IMAGE,
    **sizes,
):
    """Figures 6 and 8 of Bazzi et al., whose networks are the models' defaults."""
    from matplotlib import colormaps
    from matplotlib.figure import Figure

    figure = Figure(figsize=(3.2 * len(probabilities) + 1.2, 5.6), layout="constrained")
    grid = figure.subplots(2, len(probabilities), sharex=True, sharey=True, squeeze=False)
    colours = colormaps["viridis"](np.linspace(0, 0.85, len(mixings)))
    lines = [
        "**`leiden` on planted networks**: layer-averaged NMI at ω = 0, and at the best ω",
        "",
        "| Model | p | " + " | ".join(f"μ = {mixing}" for mixing in mixings) + " |",
        "|---|--:|" + "---|" * len(mixings),
    ]
    for axes, (model, p) in zip(
        grid.flat, itertools.product(COUPLINGS, probabilities), strict=True
    ):
        cells = []
        for mixing, colour in zip(mixings, colours, strict=True):
            scores = recovery_curve(model, p, mixing, omegas, repeats, sizes)
            means = scores.mean(axis=0)
            axes.plot(omegas, means, "o-", color=colour, markersize=3, label=f"μ = {mixing}")
            axes.fill_between(omegas, scores.min(0), scores.max(0), color=colour, alpha=0.15, lw=0)
            cells.append(f"{means[0]:.2f}, {means.max():.2f} (ω = {omegas[means.argmax()]})")
        axes.set_xscale("symlog", linthresh=omegas[1], linscale=0.3)
        axes.set_xticks(omegas, [f"{omega:g}" for omega in omegas])
        axes.set(title=f"{model}, p = {p}", xlabel="ω", ylabel="NMI, mean by layer", ylim=(0, 1.03))
        axes.minorticks_off()
        axes.label_outer()
        lines.append(f"| {model} | {p} | {' | '.join(cells)} |")
    figure.legend(
        *grid[0, 0].get_legend_handles_labels(), loc="outside right center", frameon=False
    )
    Path(image).parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(image, dpi=110)
    return "\n".join(lines) + "\n"


CASES = {
    "scale": scale,
    "communities": communities,
    "compare": compare,
    "compare_large": compare_large,
    "recovery": recovery,
}
