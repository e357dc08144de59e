"""The tuned constants of `leiden`. Gains are in modularity."""

#: Volumes are single-precision, so a smaller share of a unit's weight may be rounding.
ROUNDING = 1e-6
#: On a coarse graph, categorical coupling joins a cluster to at most this many others through one
#: node. Only a node that is spread over more clusters than that is approximated.
MOST_COUPLED_UNITS = 32

#: A start looks for communities at this many times γ: two groups that have merged by chance hardly
#: ever part again, while parts merge with ease.
START_RESOLUTION = 2.0
#: From this many mean edge weights, categorical coupling makes a node's state nodes move as one.
#: It is under 1 so that a few repeated edges do not double a search's time.
STRONG_COUPLING = 0.9
#: The largest bonus of a label while whole nodes move, in mean edge weights: more than a small
#: cluster's null term, which would hold a spreading label back, and too little to outweigh an edge.
LABEL_BONUS = 0.25
#: A streamed graph is coarsened by refined clusters only if they hold this share of its weight.
#: In a sparse random-like graph they hold next to none, and the coarse graph would be no smaller.
LEAST_REFINED_SHARE = 0.2
#: On a very large graph, refining one community in this many shows whether they would.
SAMPLE_STRIDE = 16
#: Refining a streamed network parts a node's state nodes only if none has more than this many:
#: their coupling takes the square of that.
MOST_COPIES_SPLIT_APART = 16

#: A layer is unexplained if its weight inside communities is under this much of the way from chance
#: to all of it. A streamed search tries harder if over this share of the weight is in such layers.
POOR_FIT, MOST_UNEXPLAINED = 0.4, 0.1
#: A start is in doubt too if moves gain this much after its clusters have merged: then those were
#: mixed, and small groups of nodes are likely to be misplaced as well.
UNSETTLED_GAIN = 4e-3
#: In doubt, refined clusters need hold only this share, up to this many arcs: the coarse graph has
#: nearly as many, at three times the bytes.
LEAST_REFINED_SHARE_IN_DOUBT, MOST_ARCS_REFINED_IN_DOUBT = 0.02, 2**25

#: On a small network, passes end after this many in a row that gain under this much.
SMALL_IDLE_PASSES, SMALL_PASS_GAIN, SMALL_MOST_PASSES = 3, 1e-6, 100
#: With several trials, each then breaks up this share of its partition and climbs again, until
#: this many attempts in a row gain as little. That about doubles its time.
SHAKEN_SHARE, IDLE_SHAKES, MOST_SHAKES = 0.5, 4, 20
#: On a large network, passes end after one that gains under this much.
LARGE_PASS_GAIN, LARGE_MOST_PASSES = 2e-4, 20
#: A sweep over a streamed graph that gains less than this is the last.
LEAST_SWEEP_GAIN = 5e-5

#: An update with up to this share of the state nodes in changed layers copies those layers out, so
#: that its sweeps do not pass over the others.
SMALL_CHANGE = 0.1

#: What the shared arrays take for each state node, at most, and for each further channel.
STATE_BYTES, CHANNEL_BYTES = 28, 14
