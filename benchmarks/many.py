"""bp and the flows beside `leiden`, with no option, on networks of many uneven communities."""

from benchmarks.harness import markdown, scratch
from benchmarks.scale import command, measure_command

METHODS = ("leiden", "dgfm3", "mpbtv", "bp")


def side_by_side(n_nodes, n_groups, methods=METHODS, memory="2GB"):
    """Four layers of mean degree 10, with heavy tails in the degrees and uneven groups."""
    with scratch() as folder:
        limits, store = ["--memory", memory, "--scratch", folder], folder / "made/network.zarr"
        sizes = ["--n-nodes", n_nodes, "--n-layers", 4, "--communities", n_groups]
        model = ["--max-degree", 75, "--mixing", 0.3]
        size = command("generate", "multiplex", *sizes, *model, "-o", folder / "made", *limits)
        planted = command("score", store, folder / "made/truth.parquet", *limits)["modularity"]
        rows = [
            measure_command(name, "detect", store, "-o", folder / name, "--method", name, *limits)
            for name in methods
        ]
    title = f"{size['n_edges']:,} edges in {n_groups:,} groups, `--memory {memory}`"
    return markdown(f"{title} (planted partition: Q = {planted:.4f})", rows)


def two_million():
    side_by_side(10_000, 100)  # Compiles the kernels.
    return side_by_side(100_000, 100)


CASES = {
    "two_million": two_million,
    "ten_million": lambda: side_by_side(500_000, 1000),
    "hundred_million": lambda: side_by_side(5_000_000, 1000),
}
