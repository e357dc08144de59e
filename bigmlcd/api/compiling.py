"""Compile the kernels ahead of time, by running a small job of each kind."""

import logging
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from bigmlcd import progress
from bigmlcd.api.comparison import compare
from bigmlcd.api.describing import info
from bigmlcd.api.detection import detect
from bigmlcd.api.exporting import export
from bigmlcd.api.generation import generate
from bigmlcd.api.importing import import_network
from bigmlcd.api.reading import read
from bigmlcd.api.reporting import write_report
from bigmlcd.api.scoring import score
from bigmlcd.errors import InputError
from bigmlcd.kernels.cache import cache_root
from bigmlcd.methods import registry
from bigmlcd.methods.multilevel.limits import SMALL_NETWORK
from bigmlcd.options.declaring import declared
from bigmlcd.report import canvas
from bigmlcd.store.network import Network

# Numba compiles a kernel for the types that it is called with, so the jobs differ in all that
# changes those types or the path through a method. Each method runs with the sets that it takes.
_OPTION_SETS: tuple[dict[str, Any], ...] = (
    {},
    {"coupling": "ordinal", "presence": "all"},
    {"gamma": 1.0, "communities": 3},
    {"messages": "sparse"},
    {"marginals": True},
    {"multilevel": True, "gains": True},
    {"coupling": "shared"},
    {"relax_by": "jsd"},
    {"gamma": "auto", "omega": "auto", "search": "leiden"},
    {"trials": 2, "consensus": True, "min_size": 20},
    {"fixed": {"node": [0, 12], "community": [0, 1]}},
)
# Small enough to cut the networks below into several blocks.
_SHARD_SIZE = 600


def compile_kernels(methods: Sequence[str] | None = None) -> Path:
    """Compile the kernels now, so that no later run on this kind of processor waits for them.

    Parameters
    ----------
    methods : list of str, optional
        Compile only what these methods and the reading of a table need. By default, all is.

    Returns
    -------
    Path
        The folder of the compiled code. The variable ``NUMBA_CACHE_DIR`` moves it.

    Examples
    --------
    >>> bigmlcd.compile_kernels(["leiden"]).name
    'bigmlcd'
    """
    chosen = [methods] if isinstance(methods, str) else list(methods or registry.METHODS)
    for method in chosen:
        registry.parameters_class(method)
    root = _writable_cache()
    with tempfile.TemporaryDirectory(prefix="bigmlcd-") as folder:
        jobs: dict[str, Callable[[], None]] = {
            "reading": partial(_read_and_append, Path(folder)),
            **{method: partial(_detect, method) for method in chosen},
        }
        if not methods:
            jobs["the other commands"] = partial(_run_other_commands, Path(folder))
        for name, job in jobs.items():
            progress.log.info("Compiling %s.", name)
            with progress.stage(name), _silence():
                job()
    return root


def _writable_cache() -> Path:
    if (root := cache_root()) is not None:
        try:
            tempfile.TemporaryFile(dir=root).close()
        except OSError:
            root = None
    if root is None:
        raise InputError("There is no folder to keep compiled code in. Set NUMBA_CACHE_DIR to one.")
    return root


@contextmanager
def _silence() -> Iterator[None]:
    """What a job says of its made-up network is of no use to anybody."""
    level = progress.log.level
    progress.log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        progress.log.setLevel(level)


def _edges(layers: Sequence[int] = (1, 2, 3)) -> dict[str, Any]:
    """Three cliques in a row, in each layer."""
    pairs = [pair for first in (0, 12, 24) for pair in combinations(range(first, first + 12), 2)]
    source, target = np.tile(np.transpose([*pairs, (0, 12), (13, 24)]), len(layers))
    layer = np.repeat(layers, len(source) // len(layers))
    return {"layer": layer, "source": source, "target": target}


def _networks() -> Iterator[tuple["Network", bool]]:
    """Yield networks of one block and of several, and whether each is directed."""
    plain = _edges()
    weighted = plain | {"weight": 1 + plain["source"] / 7}
    for shard_size in (None, _SHARD_SIZE):
        yield read(plain, shard_size=shard_size), False
        yield read(weighted, shard_size=shard_size), False
        yield read(weighted, shard_size=shard_size, directed=True), True


def _large_network() -> "Network":
    """Too large to be searched in one task, and with many communities."""
    random, n_edges, n_groups, group_size = np.random.default_rng(0), SMALL_NETWORK, 64, 256
    group = random.integers(0, n_groups, n_edges)
    source, target = group * group_size + random.integers(0, group_size, (2, n_edges))
    target[::8] = random.permutation(target[::8])
    return read({"layer": np.arange(n_edges) % 3, "source": source, "target": target})


def _read_and_append(folder: Path) -> None:
    for number, names in enumerate(("{}", "node {}")):
        for layer in (1, 2):
            rows = zip(*_edges([layer]).values(), strict=True)
            lines = [f"{x},{names.format(a)},{names.format(b)},1.5" for x, a, b in rows]
            (file := folder / "edges.csv").write_text(
                "\n".join(["layer,source,target,weight", *lines])
            )
            import_network(file, folder / f"{number}.zarr", append=layer == 2)
        info(folder / f"{number}.zarr", verify=True)


def _detect(method: str) -> None:
    known = declared(registry.parameters_class(method)).keys()
    for network, is_directed in _networks():
        needed: dict[str, Any] = {}
        if is_directed and "symmetrize" in known:
            needed["symmetrize"] = True
        for options in _OPTION_SETS:
            if options.keys() <= known:
                result = detect(network, method, **needed, **options)
        if "initial" in known:
            detect(network, method, initial=result, **needed)
    if method != "extraction":  # It treats all sizes alike.
        detect(_large_network(), method)


def _run_other_commands(folder: Path) -> None:
    for network, _ in _networks():
        result = detect(network)
        score(network, result)
    for model in ("temporal", "multiplex"):
        network, truth = generate(model, n_nodes=200, n_layers=3)  # type: ignore[assignment]
    compare(result := detect(network), truth)
    export(network, folder / "edges.parquet")
    points = np.random.default_rng(0).random((40, 5))
    features = {"node": np.arange(len(points)), **{f"x{i}": x for i, x in enumerate(points.T)}}
    read(features, format="features", neighbours=3)
    if canvas.can_draw():
        write_report(result, folder / "report.html", network=network)
