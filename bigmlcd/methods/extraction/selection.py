"""Refinement (section 5.3): which candidates become communities. It needs no network."""

from typing import Any

import numpy as np
import pyarrow as pa

from bigmlcd.engine.core import Engine
from bigmlcd.engine.tasks import Parts
from bigmlcd.kernels.arrays import Longs
from bigmlcd.methods.extraction import tables
from bigmlcd.methods.extraction.catalogue import Catalogue
from bigmlcd.methods.extraction.overlap import keep_distinct
from bigmlcd.methods.extraction.parameters import Selection
from bigmlcd.methods.outcome import N_LARGEST

# The limits on the overlap from which section 5.3.1 chooses.
_GRID = np.arange(101) / 100


def select(
    engine: Engine, catalogue: Catalogue, choice: Selection
) -> tuple[dict[str, Any], dict[str, Parts[pa.Table] | pa.Table]]:
    """Return the summary's keys on communities, and all of the result's tables."""
    members, layers, judged = candidates = catalogue.candidates
    scores, least = judged.score, choice.min_score
    is_high = judged.beyond_chance() if least == "auto" else scores >= float(least)
    passing = np.flatnonzero(is_high & (np.diff(members.indptr) >= choice.min_size))

    limits = _GRID if choice.overlap == "stable" else np.r_[_GRID, float(choice.overlap)]
    sets = members.take_rows(passing), layers.take_rows(passing)
    kept = keep_distinct(*sets, limits, choice.overlap_measure, choice.overlap_with == "all")
    curve = kept[:, : len(_GRID)].sum(axis=0)
    column = _start_of_longest_window(curve) if choice.overlap == "stable" else -1
    chosen = candidates.take(passing[kept[:, column]])

    sizes, covered = tables.count_cells(engine, catalogue, chosen)
    order, background = np.argsort(-sizes, kind="stable"), catalogue.n_states - covered
    communities, details = tables.community_tables(engine, catalogue, chosen.take(order))
    summary = {
        "n_communities": len(sizes),
        "largest_communities": sizes[order][:N_LARGEST].tolist(),
        "n_background": int(background.sum()),
        "overlap": float(limits[column]),
        "n_candidates": len(scores),
        "n_passing": len(passing),
        "best_score": float(scores[0]) if len(scores) else None,
        "best_null_score": float(judged.null_score[0]) if len(scores) else None,
    }
    return summary, {
        "communities": communities,
        "details": details,
        "layers": tables.table(
            layer=catalogue.layer_names, n_states=catalogue.n_states, n_background=background
        ),
        "overlap": tables.table(overlap=_GRID, n_communities=curve),
        **tables.search_tables(engine, catalogue),
    }


def _start_of_longest_window(curve: Longs) -> int:
    """The paper's rule: the least overlap that gives the most frequent number of communities."""
    return int(np.argmax(np.bincount(curve)[curve]))
