"""The tuned constants of the gradient flows, each with its reason."""

# The spectral scheme

#: The paper's limit on the steps of a start.
MOST_STEPS = 300
#: A start has settled once no more than this share of the state nodes moves, often none.
RESTLESS_SHARE = 1e-5
#: The most eigenpairs that a search adds of its own accord.
SEARCHED_EIGENPAIRS = 32
#: A search gives each setting this many starts, and then this many settings all the trials.
PROBES, FINALISTS = 2, 2
#: The time step is 1 / the spread of the eigenvalues, so the flow hardly feels a residual of this
#: share of the spread. It is accepted above this many arcs, where products are dear.
ROUGH_RESIDUAL, ROUGH_ARCS = 0.02, 2**24
#: A product takes a nanosecond or two for an arc, so smaller blocks are not worth their tasks,
#: while each further block copies more ghosts.
SMALLEST_BLOCK, LARGEST_BLOCK = 2**20, 2**24

# The multilevel scheme

#: The most cells whose operator is decomposed as a dense matrix: a fraction of a second.
MOST_CELLS = 1024
#: A level of no more arcs and rows, a few megabytes, is not worth the steps of the engine.
MOST_LOCAL_SIZE = 2**18
#: The most parts of one split. With more, random starts leave many of them empty or mixed.
MOST_PARTS = 16
#: A sweep is this many steps, each for a random share of the rows. If all rows moved at once,
#: neighbours would swap labels for ever.
STEPS_IN_A_SWEEP = 8
#: Sweeps end when no more than this share of the rows moves, or after this many.
SETTLED_SHARE, MOST_SWEEPS = 0.005, 20
#: State nodes that tie move for ever. So parting the layers also ends at the first share of them,
#: if a sweep still has the second share of the last one's moves. Elsewhere borders may creep.
TIED_SHARE, STALLED_MOVES = 0.015, 0.8
#: Scores within this share of a row's mean arc are a tie. All rows break ties by one random order
#: of the labels, which lets a label spread where the null term alone would keep all of them small.
TIE_SHARE = 0.01
#: Above this many rows, cells gather with a wider tie, since a label has far to spread.
MANY_ROWS, WIDE_TIE_SHARE = 2**18, 0.25
#: Where communities shade into each other, as in an image, one label can overrun several of them.
#: So, at times, can one among a few weak communities. Cells that gather at a higher resolution
#: stay too small for that: these are the factors on γ, by start.
FINENESS = {"nodes": 1.0, "sharp": 2.0, "fine": 20.0}
#: A level that keeps more than this share of its rows is the last.
STALLED_SHARE = 0.95
#: How often cells and then communities move after the splits.
MOST_MENDINGS = 4
#: Layers share a column of the table of volumes while it would have more entries than this.
MOST_VOLUMES = 2**22
#: If more than this share of the state nodes leave their node's community, the layers disagree,
#: and a start from the layers apart is worth its cost.
DISAGREEING_SHARE = 0.25

# The choice between them

#: Up to this many arcs and state nodes, a start from the layers apart costs next to nothing.
SMALL_SIZE = 2**19
#: Communities are weak if, with this many of the first cells for each, most rows are left over.
#: A few eigenvectors then see more than the explicit step does, and need only be rough.
CELLS_OF_A_CLEAR_COMMUNITY, MOST_ROUGH_PRODUCTS = 4, 400
#: Labels may have overrun if most nodes are in communities that each have over this share of them,
#: one of those is this many times as large as another, and they hold under this much weight.
LARGE_COMMUNITY_SHARE, UNEQUAL_SIZES, CLEAR_SHARE_INSIDE = 0.02, 1.5, 0.65
#: Starts whose modularity agrees to this many digits tie, so that rounding picks no winner.
SCORE_DIGITS = 10
#: A limit binds if lifting it would raise the modularity by more than this share.
BINDING_GAIN = 0.03
#: A picture is best understood in a few segments.
IMAGE_SEGMENTS = 8
