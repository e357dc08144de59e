"""The eigensolver beside SciPy's `eigsh`, and the gradient flows on photographs."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh

import bigmlcd
from benchmarks.harness import markdown, measure, public_network, scratch
from benchmarks.planted import write_planted
from bigmlcd.engine.runtime import open_engine
from bigmlcd.linalg.eigen import largest_eigenpairs
from bigmlcd.linalg.precision import DOUBLE
from bigmlcd.methods.mbo.parameters import FlowParameters
from bigmlcd.methods.mbo.spectral import cut_into_blocks
from bigmlcd.methods.operators import modularity_matrix, negated_laplacian


def scipy_operator(path, gamma, laplacian):
    """Return M or −(L + K), with every node in every layer and ω = 1."""
    edges = pd.read_csv(path) if path.suffix == ".csv" else pd.read_parquet(path)
    layers, layer_names = pd.factorize(edges.layer)
    ends, nodes = pd.factorize(np.r_[edges.source, edges.target])
    shape = len(layer_names), len(nodes)
    size, states = shape[0] * shape[1], (ends.reshape(2, -1) + layers * shape[1]).astype(np.int32)
    weights = edges.weight if "weight" in edges else np.ones(len(edges))
    matrix = sparse.csr_array((weights, tuple(states)), (size, size))
    matrix += matrix.T
    strength = matrix.sum(axis=1).reshape(shape)
    null = strength * (1 + laplacian) * gamma / strength.sum(axis=1, keepdims=True)
    diagonal = 1 + laplacian * (strength + shape[0] - 1)
    matrix -= sparse.diags_array(diagonal.ravel())

    def multiply(x):
        by_layer, y = x.reshape(shape), (matrix @ x).reshape(shape)
        y += by_layer.sum(axis=0)
        y -= null * np.einsum("li,li->l", strength, by_layer)[:, None]
        return y.ravel()

    return LinearOperator((size, size), multiply, dtype=float)


def run_eigsh(watch, path, gamma, laplacian, n_pairs):
    operator = scipy_operator(path, gamma, laplacian)
    start = np.random.default_rng(0).normal(size=operator.shape[0])
    with watch:
        values, vectors = eigsh(operator, n_pairs, which="LA", tol=1e-6, v0=start)
    pairs = zip(values, vectors.T, strict=True)
    residual = max(np.linalg.norm(operator @ x - value * x) for value, x in pairs)
    (extreme,) = eigsh(operator, 1, tol=1e-2, v0=start, return_eigenvectors=False)
    return f"{describe(values, residual)}, over ‖A‖ {residual / abs(extreme):.1e}"


def run_krylov_schur(watch, path, gamma, laplacian, n_pairs, tolerance):
    parameters = FlowParameters(gamma, 1.0, presence="all", eigenpairs=n_pairs)
    make, network = negated_laplacian if laplacian else modularity_matrix, bigmlcd.read(path)
    with open_engine() as engine:
        blocks = cut_into_blocks(engine, network, parameters)
        operator = make(engine, blocks, parameters.model(network))
        # Load the compiled kernels first: a peer's import is not timed either.
        for precision in (operator.precision, DOUBLE):
            largest_eigenpairs(replace(operator, precision=precision), 1, max_products=1)
        with watch:
            pairs = largest_eigenpairs(operator, n_pairs, tolerance=tolerance)
    return f"{describe(pairs.values, pairs.residuals.max())}, {pairs.n_products} panel products"


def describe(values, residual):
    return f"Σλ = {values.sum():.6f}, residual {residual:.1e}"


def compare_solvers(title, *problem):
    """Ask for no more than the residual that `eigsh` reached."""
    peer = measure("SciPy eigsh", run_eigsh, *problem)
    tolerance = max(float(peer.quality.split()[-1]), 1e-12)
    return markdown(title, [measure("bigmlcd", run_krylov_schur, *problem, tolerance), peer])


def planted_eigenpairs(n_nodes=500_000, n_pairs=19, n_groups=20):
    with scratch() as folder:
        edges, _ = write_planted(folder, n_nodes, 4, n_groups)
        title = f"{n_pairs} eigenpairs of M: planted, {20 * n_nodes:,} edges"
        return compare_solvers(title, edges, 1.0, False, n_pairs)


def cora_eigenpairs(name="cora"):
    edges = public_network(name) / "edges.csv"
    return compare_solvers(f"18 eigenpairs of L + K: {name}", edges, 0.8, True, 18)


def write_photograph(folder, name, height, width):
    from PIL import Image
    from skimage import data

    path = folder / f"{name}.png"
    Image.fromarray(getattr(data, name)()).resize((width, height)).save(path)
    return path


def run_flow(watch, path, method, options):
    """The picture goes to out/, to be looked at."""
    with watch:
        result = bigmlcd.detect(path, method, **options)
    summary = result.summary
    Path("out").mkdir(exist_ok=True)
    picture = f"out/{method}-{summary['n_nodes']}-{summary['n_communities']}.png"
    bigmlcd.export(result, picture, overwrite=True)
    return (
        f"Q = {summary['modularity']:.4f}, {summary['n_communities']} segments, "
        f"{summary['eigensolver']['n_products']} panel products, {summary['n_blocks']} blocks"
    )


def photograph(height=293, width=520):
    paper = {"image_graph": "paper", "communities": 4, "eigenpairs": 9, "dt": 1, "trials": 100}
    with scratch() as folder:
        path = write_photograph(folder, "coffee", height, width)
        rows = [
            measure("dgfm3, the paper's graph and scheme", run_flow, path, "dgfm3", paper),
            measure("mpbtv, the same", run_flow, path, "mpbtv", paper),
            measure("dgfm3, no option", run_flow, path, "dgfm3", {}),
        ]
    return markdown(f"A {height} × {width} photograph, graph included", rows)


def large_image(height=1632, width=2452, memory="4GB"):
    with scratch() as folder:
        path = write_photograph(folder, "coffee", height, width)
        row = measure(f"dgfm3, --memory {memory}", run_flow, path, "dgfm3", {"memory": memory})
    return markdown(f"A {height} × {width} photograph, graph included", [row])


CASES = {
    "planted_eigenpairs": planted_eigenpairs,
    "few_eigenpairs": lambda: planted_eigenpairs(n_pairs=3, n_groups=4),
    "cora_eigenpairs": cora_eigenpairs,
    "photograph": photograph,
    "large_image": large_image,
}
