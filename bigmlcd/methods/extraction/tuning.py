"""The tuned constants of Multilayer Extraction, each with its reason."""

# The effort

#: `--seeds auto` looks at an arc or a node this often for each arc, within these bounds.
WORK_PER_ARC, LEAST_WORK, MOST_WORK = 600, 5e8, 5e9
#: The searches of the rewired network and of the background each get this share of that work.
LATER_SHARE = 1 / 4
#: Seeds come in waves. The first shows what a seed costs, and the largest bounds a task's memory.
FIRST_WAVE, LARGEST_WAVE = 64, 2**18
#: After this many seeds, those without an edge inside are passed over: in a sparse network they
#: are slow to climb, and seldom lead anywhere.
THOROUGH_SEEDS = 2**15
#: What is left of a neighbourhood outside the communities is a seed if it has this many nodes.
SMALLEST_REMAINDER = 5

# Clusters as seeds

#: In a smaller network the neighbourhoods are enough: each is a fair sample of a community.
FEWEST_NODES_TO_CLUSTER = 20_000
#: Two clusterings, as their stages: the nodes at which a cluster's null term equals all its edges,
#: and the most sweeps. The first finds small dense communities. In the second, labels spread almost
#: freely, or none would take hold in a large sparse one, and then draw back from the noise.
#: A stage's last number is its least resolution, for a network too small for those sizes.
CLUSTERINGS = (((20_000, 4, 1.0),), ((1_000_000, 2, 0.2), (200_000, 5, 0.4), (50_000, 6, 1.2)))
#: The clusters hold each node at most once, so this much work for each arc is used up only if
#: many of them grow into one giant community.
CLUSTER_WORK_PER_ARC = 200
#: A community is searched again without the better ones inside it that are this many times smaller.
FAR_SMALLER = 4

# Eigenvectors as seeds

#: With fewer arcs, `--seeds auto` tries every neighbourhood. With more, eigenvectors would cost
#: more than the whole search.
FEWEST_ARCS_TO_DECOMPOSE, MOST_ARCS_TO_DECOMPOSE = 2**17, 2**25
#: Enough to tell an eigenvector that stands apart from the noise.
MOST_PRODUCTS = 40
#: An entry stands out at this many standard deviations. Such entries are a seed if they are this
#: many times as frequent as in a normal distribution.
OUTLYING, HEAVY_TAIL = 3.0, 3.0

# A climb

#: Smaller sets take the one best move after each scan of their neighbourhood, as in the paper.
SEVERAL_MOVES_FROM = 24
#: However small a set, it asks for the rows of this many neighbours in a turn.
FEWEST_WANTED = 16
#: The sets that a batch remembers having passed, and the best maxima that it is told of.
TRAIL_SIZE, MOST_KNOWN = 2**18, 2**16

# Blocks and batches

#: A search across blocks reads its rows again in every turn, so blocks are large.
BLOCK_ARCS = 2**24
#: The batches that search one block side by side: enough for the cores of a workstation.
MOST_BATCHES = 16
#: A turn costs two steps, so even tiny blocks lend this many arcs to a batch.
SMALLEST_LOAN = 2**20
#: A task makes about this many rows of a table, which is some tens of megabytes.
MOST_TABLE_ROWS = 2**18

# Chance

#: A score must be this many times that of chance. The best maxima of two networks of pure noise
#: differ too, and a true community lifts the noise around it.
MARGIN = 1.3
#: A set with less of its score left under a uniform null owes the rest to its low degrees.
DENSE_SHARE = 1 / 3
#: Noise is graded in steps of this factor. A layer counts as like those of the next grade.
GRADE_FACTOR = 1.15
#: The best of fewer sets from the rewired network would be too low a bar.
FEWEST_PEERS = 32
#: Each pass offers every edge one swap. After these, few edges are where they were.
REWIRING_PASSES = 4
#: Edges are swapped among about this many, so that their hash set stays in the cache.
BUCKET_EDGES = 2**17
