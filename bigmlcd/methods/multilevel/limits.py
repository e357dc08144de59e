"""The tuned constants of the search that `leiden` and `mapeq` share."""

#: A network with at most this many arcs and state nodes is searched in one task, with every start.
#: That takes about a second.
SMALL_NETWORK = 2**19
#: A coarse graph with at most this many arcs (50 MB) is brought to the driver, since its rounds
#: would take longer to schedule than to run.
SMALL_COARSE_GRAPH = 2**22

#: Above this many rows, looking inside all communities takes about as long as finding them, so a
#: sample of them is tried first.
SAMPLED_ROWS = 2**20

#: On a small network, this many trials run side by side, so that their labels stay few.
TRIALS_AT_ONCE = 16
#: The consensus is built on the most typical of this many best trials; each two are compared.
MOST_COMPARED_TRIALS = 8
#: An update searches the coarse graph at most this many times from each start.
MOST_UPDATE_PASSES = 4

#: Refined clusters make a further level only if they are fewer than the rows by this share, or the
#: rows are few. Otherwise a climb would pass through many levels that are all but equal.
LEAST_SHRINKING, FEW_ROWS = 0.05, 2**12

#: Sweeps end when one adds under this share of what all of them gained: in a start, and in a pass.
ROUGH, CLOSE = 5e-2, 1e-2
#: Moves made at the same time can undo each other for ever, so sweeps are bounded.
MOST_SWEEPS = 32
#: After this many sweeps, a unit that keeps moving is more likely to swing than to be on its way.
EAGER_SWEEPS = 2
#: A labelling keeps unused labels for nodes that do best alone: one for this many in use, and
#: this many more.
LABELS_PER_SPARE, FEWEST_SPARES = 8, 64
#: After the first sweep, a move wakes the node's other state nodes up to this many layers away.
WAKING_REACH = 4
#: If this many neighbours of a mean unit have just moved, nearly all are woken, so none is checked.
WAKING_NEIGHBOURS = 3
