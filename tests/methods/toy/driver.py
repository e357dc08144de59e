"""Each state node takes the name of its strongest neighbour, or keeps its own."""

import numpy as np

from bigmlcd.blocks.ghosted import load_blocks
from bigmlcd.engine.halo import with_ghosts
from bigmlcd.engine.tasks import Out
from bigmlcd.kernels.jit import kernel
from bigmlcd.methods.outcome import Outcome, rank_communities, state_tables

_BYTES_PER_ARC = 60


def run(engine, network, parameters):
    blocks = load_blocks(engine, network, "active", _BYTES_PER_ARC)
    mail = engine.step(_tell_neighbours, blocks.parts).mail
    leaders = engine.map(_follow, blocks.parts, mail, parameters.head_start)
    ranking = rank_communities(engine, leaders)
    table = state_tables(engine, blocks, community=ranking.communities)
    summary = ranking.summary() | {"converged": True, "n_blocks": len(blocks)}
    return Outcome(summary, {"communities": table})


def _facts(block):
    return np.column_stack([block.strength, block.keys])


def _tell_neighbours(block):
    return Out(send=block.halo.outbox(_facts(block)))


def _follow(block, inbox, head_start):
    return _choose_leaders(block.arcs, with_ghosts(_facts(block), inbox), head_start)


@kernel
def _choose_leaders(arcs, facts, head_start):
    leaders = np.empty(len(arcs.indptr) - 1, np.int64)
    for state in range(len(leaders)):
        best, leaders[state] = facts[state, 0] + head_start, facts[state, 1]
        for neighbour in arcs.indices[arcs.indptr[state] : arcs.indptr[state + 1]]:
            if facts[neighbour, 0] > best:
                best, leaders[state] = facts[neighbour, 0], facts[neighbour, 1]
    return leaders
