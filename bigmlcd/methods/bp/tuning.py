"""The tuned constants of belief propagation, each with its reason."""

# Messages

#: A node with more state nodes feels its categorical coupling as a field, and not by messages.
LARGEST_CLIQUE = 16
#: The least e^(−βw). A heavier edge binds no harder, so that no factor is zero.
LEAST_SLACK = 1e-12
#: Full messages of this many states cost about what sparse ones do, on a network of any size.
ALWAYS_FULL_STATES = 8
#: Without a given number, the most states that get full messages.
USUAL_FULL_STATES = 32
#: Merging and aligning full messages take the square of the states.
MOST_FULL_STATES = 1024
#: Arcs × states above which full messages are too slow to be the default.
MOST_FULL_VALUES = 2**27
#: A sparse entry has 32 bits for a state and its probability, which must keep three digits.
MOST_STATES = 2**18
#: Layers × states. Every block reads the layers' fields in every sweep.
MOST_FIELD_CELLS = 2**22
#: Below this many arcs, a kernel for each number of states takes longer to compile than it saves.
FEWEST_ARCS_TO_UNROLL = 2**17

# A run

#: A run has converged once a sweep moves less probability than this for each state node.
TOLERANCE = 1e-5
#: The same for sparse messages, which are coarser, and for a run that only starts another.
SPARSE_TOLERANCE, ROUGH_TOLERANCE = 1e-4, 1e-2
MOST_SWEEPS = 500
#: A run is dropped after this many sweeps in which it neither settles nor gains contrast.
MOST_IDLE_SWEEPS = 24
#: It does one of those if its contrast rises, or its change falls, by these factors.
GROWING_CONTRAST, FALLING_CHANGE = 1.05, 0.8
#: Comparing all states costs about a sweep, so it is done after this many.
SWEEPS_BETWEEN_SURVEYS = 4
#: How often a run goes on after its layers' labels are matched, and the passes of one matching.
MOST_ALIGNMENTS, ALIGNING_PASSES = 5, 3
#: The share of the coupling that a matching must gain, to be worth sweeping again.
LEAST_ALIGNING_GAIN = 1e-4
#: The share of a layer that a block expects to follow its changes. Under a half, the field can
#: swing ever wider; a whole holds back blocks that are communities, whose changes cancel.
FOLLOWING_SHARE = 0.55
#: Distances at which states coincide: on the way, if they are still closing in, and at the end.
MERGING_DISTANCE, FINAL_MERGING_DISTANCE = 1e-5, 1e-3
#: Marginals with less contrast than the first name no communities. Under the second, β is too hot.
LEAST_CONTRAST, CLEAR_CONTRAST = 0.05, 0.25

# Starts

#: A start needs only rough eigenvectors, and those of mere noise would take long to tell apart.
ROUGH_RESIDUAL = 1e-2
#: A panel of eigenvectors gets the products that read this many arcs, within these bounds.
ARCS_IN_ALL_PRODUCTS, FEWEST_PRODUCTS, MOST_PRODUCTS = 2**25, 48, 240
#: Coupling of this many mean strengths makes an eigenvector nearly equal on a node's state nodes.
SUMMING_COUPLING = 4.0
#: k-means runs in the driver, so on a sample, and briefly: the beliefs mend its errors.
SAMPLED_FOR_A_CLUSTER, K_MEANS_STARTS, K_MEANS_ROUNDS = 200, 3, 15
#: How much likelier than each other state the spectral one starts, as in the paper.
SPECTRAL_LEAN = 5.0
#: An anchor is not certain, so that no state has probability 0.
ANCHOR_EXCESS = 0.9

# The search

#: A smaller network is not clustered first: trying each q costs less than compiling `leiden`.
FEWEST_STATES_TO_SIZE = 512
#: With this many state nodes, and up to this many communities, a further state can double the
#: messages. The smallest communities then get none, while together they hold under this share.
COSTLY_STATE_NODES, FEW_STATES, SPECK_SHARE = 2**22, 16, 1e-3
#: The anchors of a community: this share of its nodes, or at least about this many.
ANCHOR_SHARE, FEWEST_ANCHORS = 0.05, 8
#: Beliefs first spread over the summed layers if this share of the state nodes keep their node's
#: community. Coupling would otherwise lock a node into the first state that reaches it.
PERSISTENT_SHARE = 0.7
#: Beliefs that spread from anchors must reach this share of the clustering's modularity.
ENOUGH_OF_CLUSTERING = 0.98
#: The factor on β for a second try, when the first leaves little contrast.
COLDER = 1.5
#: More states always fit a little more noise, so they must gain this much modularity.
LEAST_GAIN = 1e-3
#: A run that did not converge goes before one that did only if it gains this much.
CLEAR_GAIN = 5e-3
#: q stops rising after this many values that gain nothing.
MOST_IDLE_RUNGS = 3
#: With fewer edges it costs little to try each q, and a given q needs no quick clustering.
FEWEST_EDGES_OF_A_LARGE_SEARCH = 20_000

# The verdict

#: A tenth of the edges is hidden, but up to three tenths to get the fewest, and no more than the
#: most, with which an excess of about 1% of the edges inside communities shows.
USUAL_HIDDEN_SHARE, MOST_HIDDEN_SHARE = 0.1, 0.3
FEWEST_HIDDEN_EDGES, MOST_HIDDEN_EDGES = 200, 2**13
#: A search does not miss this share of the edges, so one search serves the test and the result.
HARMLESS_HIDDEN_SHARE = 0.05
#: A small network takes the mean z of enough draws to hide this many edges, up to the most.
HIDDEN_EDGES_IN_ALL_DRAWS, MOST_DRAWS = 1000, 10
#: A normal variable exceeds these 1 and 5 times in 100. The mean of many draws varies at most as
#: one draw does, and in practice far less, so it gets the lower bar.
CRITICAL_Z, CRITICAL_MEAN_Z, MANY_DRAWS = 2.326, 1.645, 5
#: In mean weights. One heavy edge must not decide the test.
HEAVIEST_HIDDEN_EDGE = 10.0
#: The NMI with the tested labels that makes a verdict one on the result's labels.
LEAST_AGREEMENT = 0.3
#: Labels with this z and this modularity on the hidden edges are far from the limit of detection,
#: where fewer states would do better.
CLEAR_Z, CLEAR_MODULARITY = 8.0, 0.25
