"""The tuned constants of `mapeq`. Savings are in bits."""

#: Flows from other nodes are single-precision, so a smaller share of a unit's flow may be rounding.
ROUNDING = 1e-5
#: Flows are rounded to multiples of this wherever blocks sum them. Doubles then add them exactly.
QUANTUM = 2.0**-51

#: A lone trial is thorough up to this many arcs and state nodes. Several trials are thorough on
#: any network that is searched in one task.
THOROUGH_NETWORK = 2**16
#: Above that size, each trial first gets one quick pass, and only this many of the best go on.
FINALISTS = 2
#: Unless it is thorough, a unit tries only the modules that have this share of its heaviest link.
LEAST_LINK_SHARE = 0.2
#: A node with more units than this sums its neighbours' modules once, and not once for each unit.
FEW_UNITS = 3
#: After a sweep in rounds that saved more than this, the modules' exit rates are measured again.
#: Moves made at the same time put them off, by a small share of what they save.
REMEASURED_SAVING = 2e-2

#: Thorough passes end after this many in a row that save under this much.
THOROUGH_IDLE_PASSES, THOROUGH_PASS_SAVING, THOROUGH_MOST_PASSES = 2, 3e-4, 30
#: Other passes, after one that saves under this much.
QUICK_PASS_SAVING, QUICK_MOST_PASSES = 1.25e-3, 10
#: If no module splits and fine tuning saves less than this, the modules are still those that the
#: last coarse graph merged, and it is not built again.
REGROUPING_SAVING = 1e-2
#: On a very large network, the first pass looks inside one module in this many.
SAMPLE_STRIDE = 8
#: A lone trial on a large network also starts from small modules if tuning shortens the code of
#: its first start by this share, which shows that modularity's clusters are not the modules.
SPLITTING_SAVING = 5e-4
#: What single state nodes save counts by this share: a rough start always leaves them some.
FINE_SAVING_SHARE = 0.2
#: So it does if its code is shorter than one module's by less than this share.
LEAST_COMPRESSION = 0.05
#: And if over this share of a node's further state nodes bring it into a further module.
MOST_FURTHER_MODULES = 0.2
#: Those starts end alike, so none follows one whose code is longer than the best by this share.
HOPELESS_EXCESS = 0.03
#: A streamed network starts from single state nodes only if no node has more than this many: an
#: arc brings a link to each module of its other end's node.
MOST_COPIES_ALONE = 32
#: Sweeps that look for modules within modules end when one adds under this share.
INNER_TOLERANCE = 0.1
#: On a graph with this many rows, only those modules are split whose first clusters are half way
#: to paying, and only if they hold this share of the flow.
MANY_ROWS, LEAST_HOPEFUL_FLOW = 2**14, 0.01
#: A coarse graph is not built if it could have this many times the arcs of the finer one, and over
#: this many arcs.
MOST_GROWTH, SMALL_GRAPH = 4, 2**23

#: What the shared arrays take for each state node, at most.
STATE_BYTES = 64

#: With `--multilevel`: the deepest tree, the least that a level must save, and the passes for one.
MOST_DEPTH, LEAST_LEVEL_SAVING = 20, 1e-10
LEVEL_PASS_SAVING, LEVEL_MOST_PASSES = 1e-4, 4
