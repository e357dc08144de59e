"""`--method bp` beside the modbp package, and beside `leiden` on the benchmarks of Bazzi et al."""

import collections
import collections.abc
import importlib.util
import itertools
import time

import numpy as np

import bigmlcd
from benchmarks.harness import SkippedError, markdown, measure, scratch
from benchmarks.peers import read_edges
from benchmarks.planted import write_planted
from bigmlcd.blocks.ghosted import load_blocks
from bigmlcd.engine.runtime import open_engine
from bigmlcd.methods.bp.full_beliefs import FullBeliefs
from bigmlcd.methods.bp.starts import BeliefStarts
from bigmlcd.methods.bp.wiring import wire
from bigmlcd.metrics.model import make_model


def _beta(q, degree=10):
    return float(np.log(1 + q / (np.sqrt(degree) - 1)))


def _per_arc(watch, n_sweeps, n_edges):
    return f"{watch.seconds / n_sweeps / (2 * n_edges) * 1e9:.1f} ns an arc and sweep"


def sweep_bigmlcd(watch, path, q, n_sweeps, n_blocks):
    network = bigmlcd.read(path)
    with open_engine() as engine:
        blocks = load_blocks(engine, network, "all", 0, -(-2 * network.n_edges // n_blocks))
        model = make_model(network, 1.0, 1.0, None)
        start = BeliefStarts(engine, blocks, model, q, 0).make("random", q, 0)
        beliefs = FullBeliefs(wire(engine, blocks, model), np.ones(q, np.int64), _beta(q), 0, start)
        beliefs.advance(1)
        with watch:
            while beliefs.n_sweeps <= n_sweeps:
                beliefs.advance(min(4, n_sweeps + 1 - beliefs.n_sweeps))
    return _per_arc(watch, n_sweeps, network.n_edges)


def sweep_modbp(watch, path, q, n_sweeps):
    collections.Hashable = collections.abc.Hashable  # modbp imports it from its old place.
    import modbp

    pairs = read_edges(path)[["source", "target"]].to_numpy()
    graph = modbp.MultilayerGraph(
        intralayer_edges=pairs,
        interlayer_edges=np.zeros((0, 2), int),
        layer_vec=[0] * (pairs.max() + 1),
    )
    peer = modbp.ModularityBP(mlgraph=graph)
    # The C++ core alone: the Python wrapper around it scores every few sweeps.
    core = modbp.bp.BP_Modularity(
        layer_membership=peer._layer_vec_ia,
        intra_edgelist=peer._intraedgelistpv,
        intra_edgeweight=peer._cpp_intra_weights,
        inter_edgelist=peer._interedgelistpv,
        inter_edgeweight=peer._cpp_inter_weights,
        bipartite_class=peer._bipart_class_ia,
        num_biparte_classes=1,
        _n=peer.n,
        _nlayers=1,
        q=q,
        beta=_beta(q),
    )
    core.step()
    with watch:
        for _ in range(n_sweeps):
            core.step()
    return _per_arc(watch, n_sweeps, len(pairs))


def sweeps(n_nodes=200_000, n_sweeps=8):
    if importlib.util.find_spec("modbp") is None:
        raise SkippedError("install modbp, which builds with swig and needs future and seaborn")
    tables = []
    for q in (4, 20):
        with scratch() as folder:
            edges, _ = write_planted(folder, n_nodes, 1, n_groups=q, mixing=0.5)
            rows = [
                measure("bigmlcd, two blocks", sweep_bigmlcd, edges, q, n_sweeps, 2),
                measure("bigmlcd, one block and core", sweep_bigmlcd, edges, q, n_sweeps, 1),
                measure("modbp", sweep_modbp, edges, q, n_sweeps),
            ]
        tables.append(markdown(f"{n_sweeps} sweeps, {n_nodes:,} nodes of degree 10, q = {q}", rows))
    return "\n".join(tables)


def _detect(watch, folder, truth, method, options):
    with watch:
        result = bigmlcd.detect(folder, method, **options)
    summary, ami = result.summary, bigmlcd.compare(result, truth)["layer_ami"]
    verdict = f", {summary['phase']}, z = {summary['z_score'] or 0:.1f}" if method == "bp" else ""
    return f"AMI by layer {ami:.3f}, Q = {summary['modularity']:.4f}{verdict}"


def _beside_leiden(model, coupling, omegas, **sizes):
    with scratch() as folder:
        bigmlcd.generate(model, folder / "net", mixing=0.8, copy_probability=0.99, **sizes)
        paths = folder / "net" / "network.zarr", folder / "net" / "truth.parquet"
        options = {"coupling": coupling, "presence": "all"}
        rows = [
            measure(f"{method}, ω = {omega}", _detect, *paths, method, options | {"omega": omega})
            for omega, method in itertools.product(omegas, ("bp", "leiden"))
        ]
    return markdown(f"The {model} benchmark, μ = 0.8, p = 0.99", rows)


def temporal(omegas=(2, 4, 8), **sizes):
    return _beside_leiden("temporal", "ordinal", omegas, **sizes)


def multiplex(omegas=(0.3, 1), **sizes):
    return _beside_leiden("multiplex", "categorical", omegas, **sizes)


def planted(n_nodes=50_000):
    with scratch() as folder:
        paths = write_planted(folder, n_nodes, 4)
        rows = [
            measure("bp, 20 communities", _detect, *paths, "bp", {"communities": 20}),
            measure("bp, with no option", _detect, *paths, "bp", {}),
            measure("leiden", _detect, *paths, "leiden", {}),
        ]
    return markdown(f"Planted: {n_nodes:,} nodes in 4 layers", rows)


def verdicts(n_networks=40, n_nodes=500):
    """Count the verdicts of the whole default scan, on noise and on planted communities."""
    couplings = [(1, None), (4, "ordinal"), (4, "categorical")]
    settings = list(itertools.product((0.5, 1, 2), couplings))
    lines = [
        f"**Verdicts on {n_networks} networks of {n_nodes:,} nodes**",
        "",
        "| Networks | Retrieval phase | Significant | Seconds each |",
        "|---|--:|--:|--:|",
    ]
    for name, mixing in (("Structureless", 1.0), ("Planted", 0.3)):
        summaries, started = [], time.perf_counter()
        for seed in range(n_networks):
            omega, (n_layers, coupling) = settings[seed % len(settings)]
            with scratch() as folder:
                edges, _ = write_planted(folder, n_nodes, n_layers, 4, 8, mixing, seed)
                summaries.append(
                    bigmlcd.detect(edges, "bp", omega=omega, coupling=coupling).summary
                )
        n_settled = sum(summary["phase"] == "retrieval" for summary in summaries)
        n_significant = sum(summary["significant"] for summary in summaries)
        seconds = (time.perf_counter() - started) / n_networks
        lines.append(f"| {name} | {n_settled} | {n_significant} | {seconds:.1f} |")
    return "\n".join(lines) + "\n"


CASES = {
    "sweeps": sweeps,
    "temporal": temporal,
    "multiplex": multiplex,
    "planted": planted,
    "verdicts": verdicts,
}
