"""First marginals: noise, or a lean towards k-means clusters of M's leading eigenvectors."""

import numpy as np

from bigmlcd.blocks.ghosted import Block, Blocks
from bigmlcd.engine.core import Engine
from bigmlcd.engine.tasks import Parts
from bigmlcd.kernels.arrays import Array, Floats
from bigmlcd.kernels.lanes import WIDTH, Singles
from bigmlcd.kernels.randomness import derive_seed, uniforms
from bigmlcd.linalg.eigen import Eigenpairs, largest_eigenpairs
from bigmlcd.linalg.panels import count_panels
from bigmlcd.methods.bp import tuning
from bigmlcd.methods.operators import modularity_matrix
from bigmlcd.metrics.model import Model


class BeliefStarts:
    """Makes starts for any q. It keeps the eigenvectors, and finds more when q needs them.

    A start is `random`, `spectral`, or `summed`: spectral, with a node's layers tied together.
    """

    def __init__(self, engine: Engine, blocks: Blocks, model: Model, most: int, seed: int):
        self._engine, self._blocks, self._model = engine, blocks, model
        self._most, self._seed = most, seed
        self._solved: dict[str, Eigenpairs] = {}

    def make(self, kind: str, q: int, trial: int) -> Parts[Singles]:
        engine, blocks, seed = self._engine, self._blocks, derive_seed(self._seed, kind, q, trial)
        if kind == "random":
            return engine.map(_noise, blocks.parts, q, seed)
        vectors = self._vectors(kind, q - 1)
        share = tuning.SAMPLED_FOR_A_CLUSTER * q / blocks.n_states
        sample = np.vstack(engine.collect(_sample, blocks.parts, vectors, q, share, seed))
        centres = _k_means(sample, q, np.random.default_rng(seed))
        return engine.map(_leaning, blocks.parts, vectors, centres, seed)

    def _vectors(self, kind: str, n_vectors: int) -> Parts[Floats]:
        blocks, model = self._blocks, self._model
        n_known = len(self._solved[kind].values) if kind in self._solved else 0
        if n_known >= min(n_vectors, blocks.n_states):
            return self._solved[kind].vectors
        self._solved.pop(kind, None)
        if kind == "summed" and not model.shared:
            # A node's ties then weigh that many times the mean strength.
            tie = (
                tuning.SUMMING_COUPLING
                * float(model.totals.sum())
                * blocks.network.n_nodes
                / blocks.n_states**2
            )
            model = model.uncoupled()._replace(categorical=tie)
        # The solver works on whole panels, so the rest of the last one comes free.
        n_panels = count_panels(min(max(n_vectors, 2 * n_known), self._most - 1))
        size = 2 * blocks.network.n_edges + blocks.n_states
        products = min(
            max(tuning.ARCS_IN_ALL_PRODUCTS // size, tuning.FEWEST_PRODUCTS), tuning.MOST_PRODUCTS
        )
        matrix = modularity_matrix(self._engine, blocks, model)
        self._solved[kind] = largest_eigenpairs(
            matrix, WIDTH * n_panels, self._seed, tuning.ROUGH_RESIDUAL, products * n_panels
        )
        return self._solved[kind].vectors


def _noise(block: Block, q: int, seed: int) -> Singles:
    weights = np.empty((len(block.keys), q), np.float32)
    for state in range(q):
        weights[:, state] = 0.5 + uniforms(derive_seed(seed, state), block.keys)
    return weights


def _sample(block: Block, vectors: Floats, q: int, share: float, seed: int) -> Floats:
    return _directions(vectors[uniforms(seed, block.keys) < share, : q - 1])


def _leaning(block: Block, vectors: Floats, centres: Floats, seed: int) -> Singles:
    # Without noise, states that no cluster uses could never part.
    weights = 0.9 + 0.1 * _noise(block, len(centres), seed)
    labels = _nearest(_directions(vectors[:, : centres.shape[1]]), centres)[0]
    weights[np.arange(len(labels)), labels] *= tuning.SPECTRAL_LEAN
    return weights


def _directions(rows: Array) -> Floats:
    """Scale rows to length 1: their lengths follow the degrees, and not the communities."""
    rows = rows.astype(np.float64)
    return np.asarray(rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300))


def _nearest(points: Floats, centres: Floats) -> tuple[Array, Floats]:
    """Return each point's nearest centre, and the squared distance to it."""
    # Unlike BLAS, einsum rounds alike with any number of threads.
    squares = np.square(centres).sum(axis=1) - 2 * np.einsum("id,cd->ic", points, centres)
    return squares.argmin(axis=1), np.maximum(squares.min(axis=1) + np.square(points).sum(1), 0)


def _k_means(points: Floats, k: int, random: np.random.Generator) -> Floats:
    found = []
    for _ in range(tuning.K_MEANS_STARTS):
        centres = _seed_centres(points, k, random)
        labels, squares = _nearest(points, centres)
        for _ in range(tuning.K_MEANS_ROUNDS):
            sizes, earlier = np.bincount(labels, minlength=k)[:, None], labels
            sums = np.column_stack([np.bincount(labels, column, k) for column in points.T])
            centres = np.where(sizes, sums / np.maximum(sizes, 1), centres)
            labels, squares = _nearest(points, centres)
            if np.array_equal(labels, earlier):
                break
        found.append((squares.sum(), centres))
    return min(found, key=lambda pair: pair[0])[1]


def _seed_centres(points: Floats, k: int, random: np.random.Generator) -> Floats:
    """Greedy k-means++: of a few far points, add the one that leaves the least distance."""
    chosen, squares = [], np.full(len(points), 4.0)
    for _ in range(k):
        odds = squares + 1e-12
        drawn = random.choice(len(points), 4, p=odds / odds.sum())
        after = [np.minimum(squares, np.square(points - points[i]).sum(axis=1)) for i in drawn]
        best = int(np.argmin(np.sum(after, axis=1)))
        chosen.append(drawn[best])
        squares = after[best]
    return points[chosen]
