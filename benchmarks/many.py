"""bp and the flows beside `leiden`, with no option, on networks of many uneven communities."""

import bigmlcd
from benchmarks.harness import markdown, scratch
from benchmarks.scale import command, measure_command

METHODS = ("leiden", "dgfm3", "mpbtv", "bp")


def side_by_side(n_nodes, n_groups, methods=METHODS, memory="2GB", is_even=False):
    """Four layers of mean degree 10, with heavy tails in the degrees and uneven groups."""
    bigmlcd.compile_kernels(methods)
    with scratch() as folder:
        limits, store = ["--memory", memory, "--scratch", folder], folder / "made/network.zarr"
        sizes = ["--n-nodes", n_nodes, "--n-layers", 4, "--communities", n_groups]
        model = ["--max-degree", 75, "--mixing", 0.3, *["--concentration", "inf"] * is_even]
        size = command("generate", "multiplex", *sizes, *model, "-o", folder / "made", *limits)
        planted = command("score", store, folder / "made/truth.parquet", *limits)["modularity"]
        rows = [
            measure_command(name, "detect", store, "-o", folder / name, "--method", name, *limits)
            for name in methods
        ]
    title = f"{size['n_edges']:,} edges in {n_groups:,} groups, `--memory {memory}`"
    return markdown(f"{title} (planted partition: Q = {planted:.4f})", rows)


CASES = {
    "two_million": lambda: side_by_side(100_000, 100),
    "ten_million": lambda: side_by_side(500_000, 1000),
    "hundred_million": lambda: side_by_side(5_000_000, 1000),
    "ten_million_in_four": lambda: side_by_side(500_000, 4, is_even=True),
    "hundred_million_in_four": lambda: side_by_side(5_000_000, 4, is_even=True),
}
