"""The tables of docs/papers.md. They measure quality, so a busy machine does not change them."""

import itertools

import numpy as np
import pandas as pd

import bigmlcd
from benchmarks.harness import public_network


def table(header, rows):
    lines = [header, ["---", *["--:"] * (len(header) - 1)], *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def read_public(name):
    folder = public_network(name)
    return bigmlcd.read(folder / "edges.csv", nodes=folder / "nodes.csv")


def classes_of(name):
    return public_network(name) / "truth.csv"


# Belief propagation


def detection_curve(epsilons=(0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.75, 0.8), n_networks=2):
    def recovery(epsilon, seed, **model):
        network, truth = bigmlcd.generate("dsbm", epsilon=epsilon, seed=seed)
        result = bigmlcd.detect(network, "bp", coupling="ordinal", max_communities=4, **model)
        return bigmlcd.compare(result, truth)["layer_ami"]

    rows = []
    for gamma, omega, limit in ((0.5, 0, "0.38"), (1, 4, "0.75")):
        means = [
            np.mean([recovery(x, seed, gamma=gamma, omega=omega) for seed in range(n_networks)])
            for x in epsilons
        ]
        rows.append([f"γ = {gamma}, ω = {omega}", limit, *(f"{abs(x):.2f}" for x in means)])
    return table(["Model", "The paper's limit of ε", *(f"ε = {x}" for x in epsilons)], rows)


def beta_scan(gammas=(1, 1.5, 3), betas=(0.5, 1, 1.5, 2, 2.5, 3, 4.5)):
    grid = {"gamma": list(gammas), "beta": list(betas), "classes": classes_of("football")}
    points = bigmlcd.scan(read_public("football"), "bp", communities=15, **grid).to_pandas()
    rows = [
        [f"γ = {gamma:g}", *(_beta_cell(x) for x in runs.sort_values("beta").itertuples())]
        for gamma, runs in points.groupby("gamma")
    ]
    return table(["AMI (communities)", *(f"β = {x}" for x in betas)], rows)


def _beta_cell(point):
    return f"{point.ami:.2f} ({point.n_communities}){'' if point.converged else '*'}"


def free_energy(n_runs=20):
    network, options = read_public("football"), {"communities": 8, "beta": 1.8, "gamma": 1.5}
    results = [bigmlcd.detect(network, "bp", seed=seed, **options) for seed in range(n_runs)]
    runs = pd.DataFrame([result.summary for result in results])
    runs["ami"] = [bigmlcd.compare(x, classes_of("football"))["ami"] for x in results]
    runs = runs.sort_values("free_energy")[["free_energy", "modularity", "ami"]]
    places = {"The lowest free energy": 0, "The median": n_runs // 2, "The highest": -1}
    rows = [[name, *(f"{x:.3f}" for x in runs.iloc[i])] for name, i in places.items()]
    rows.append(["Correlation with the free energy", *(f"{x:.2f}" for x in runs.corr().iloc[0])])
    return table([f"Of {n_runs} seeds", "Free energy", "Modularity", "AMI"], rows)


# Gradient flows

# γ and the communities, and then for mpbtv and dgfm3 the eigenpairs and the paper's modularity,
# accuracy and NMI.
FLOW_TABLES = {
    "florentine": (0.6, 3, (4, 0.681), (7, 0.681)),
    "danio": (1.2, 16, (30, 0.974), (27, 0.965)),
    "hepatitis": (1.5, 40, (90, 0.668), (80, 0.682)),
    "herpes": (1, 11, (13, 0.906), (12, 0.909)),
    "oryctolagus": (0.4, 13, (18, 0.949), (18, 0.945)),
    "3sources": (1.2, 6, (10, 0.581, 0.876, 0.804), (12, 0.584, 0.838, 0.813)),
    "bbc": (0.8, 5, (4, 0.721, 0.910, 0.768), (11, 0.714, 0.877, 0.694)),
    "bbcs": (0.6, 5, (34, 0.506, 0.911, 0.762), (11, 0.505, 0.808, 0.678)),
    "citeseer": (0.6, 6, (20, 0.608, 0.722, 0.452), (27, 0.591, 0.648, 0.372)),
    "cora": (0.8, 7, (18, 0.511, 0.544, 0.388), (28, 0.486, 0.454, 0.320)),
    "webkb": (0.6, 5, (3, 0.351, 0.521, 0.238), (6, 0.465, 0.666, 0.340)),
    "wikipedia": (1, 10, (13, 0.608, 0.398, 0.303), (18, 0.442, 0.478, 0.512)),
    "beach": (0.1, 4, (9, 0.957, 0.969, 0.892), (9, 0.954, 0.973, 0.899)),
}


def flows(names=tuple(FLOW_TABLES)):
    rows = []
    for name in names:
        gamma, communities, *by_method = FLOW_TABLES[name]
        options = {"dt": 1, "trials": 50}
        if len(by_method[0]) > 2:
            options = {"dt": 0.4, "trials": 20, "classes": classes_of(name)}
        options |= {"dt": 1, "trials": 1000, "omega": 10} if name == "beach" else {}
        options |= {"gamma": gamma, "communities": communities, "presence": "all"}
        network = read_public(name)
        for method, (eigenpairs, *paper) in zip(("mpbtv", "dgfm3"), by_method, strict=True):
            summary = bigmlcd.detect(network, method, eigenpairs=eigenpairs, **options).summary
            scores = summary.get("classes", {})
            ours = summary["modularity"], scores.get("highest_accuracy"), scores.get("highest_nmi")
            cells = [f"{x:.3f} ({y:.3f})" for x, y in zip(ours, paper, strict=False)]
            cells += [f"{scores['nmi']:.3f}"] if scores else [""] * 3
            rows.append([f"{name}, `{method}`", gamma, communities, eigenpairs, *cells])
    header = ["Network", "γ", "Communities", "Eigenpairs", "Modularity", "Accuracy", "NMI"]
    return table([*header, "NMI of the winner"], rows)


# Extraction

# The communities, their mean nodes and layers, and the nodes in none.
TABLE_2 = {
    "aucs": (6, 8.7, "", 11),
    "euair": (11, 13.1, 3.73, 358),
    "arxiv": (272, 8.2, 2.39, "12,412"),
}
AS_PRINTED = {"min_score": 0, "min_size": 2, "overlap": "stable", "overlap_measure": "jaccard"}
AS_PROGRAMMED = {"min_score": 0, "min_size": 5, "overlap": "stable", "overlap_with": "all"}


def _describe_sets(sets, n_nodes):
    nodes, layers = zip(*sets, strict=True)
    means = (np.mean([len(x) for x in column]) for column in (nodes, layers))
    n_background = n_nodes - len({*itertools.chain(*nodes)})
    return [f"{len(sets):,}", *"{:.1f} {:.2f}".format(*means).split(), f"{n_background:,}"]


def extraction(names=tuple(TABLE_2)):
    rows = []
    for name in names:
        network = read_public(name)
        whole = bigmlcd.detect(network, "extraction", seeds="all")
        sampled = bigmlcd.detect(network, "extraction", seeds="5%", **AS_PROGRAMMED)
        results = {
            "the defaults": whole,
            "as printed": bigmlcd.refine(whole, **AS_PRINTED),
            "as programmed": bigmlcd.refine(whole, **AS_PROGRAMMED),
            "as programmed, `--seeds 5%`": sampled,
            "the same, `--overlap 0`": bigmlcd.refine(sampled, overlap=0),
        }
        rows.append([f"**{name}, the paper**", *(f"**{x}**" if x else "" for x in TABLE_2[name])])
        for title, result in results.items():
            sets = result.to_pandas("details")[["nodes", "layers"]].to_numpy()
            rows.append([title, *_describe_sets(sets, network.n_nodes)])
    return table(["", "Communities", "Mean nodes", "Mean layers", "Background nodes"], rows)


# What the paper says that it reaches, and the generator's options.
EXTRACTION_LIMITS = {
    "2 blocks in 1 layer, r = 0.06": ("No error", "msbm", {"n_layers": 1, "p_in": 0.11}),
    "2 blocks in 5 layers, r = 0.025": ("Best of the methods", "msbm", {"p_in": 0.075}),
    "5 blocks in 5 of 50 layers": (
        "No noise layer",
        "msbm",
        {"communities": 5, "n_layers": 50, "noise_layers": 45},
    ),
    "11% of the nodes in 1 layer": ("Found", "embedded", {"n_layers": 1, "community_size": 110}),
    "5.5% in 5 layers": ("0.9", "embedded", {"n_layers": 5, "community_size": 55}),
    "5.5% in 10 layers": ("0.9", "embedded", {"n_layers": 10, "community_size": 55}),
    "3% in 15 layers": ("Found", "embedded", {"n_layers": 15, "community_size": 30}),
}


def _coverage(result, truth):
    """Equation 22: the mean, over the planted sets of nodes, of the best Jaccard index."""
    found = [{*nodes} for nodes in result.to_pandas("details").nodes]
    planted = truth.to_pandas().groupby("community").node.agg(set)
    return np.mean([max((len(x & y) / len(x | y) for y in found), default=0) for x in planted])


def extraction_limits(names=tuple(EXTRACTION_LIMITS), n_networks=2):
    rows = []
    for name in names:
        (claim, model, options), scores = EXTRACTION_LIMITS[name], []
        for seed in range(n_networks):
            network, truth = bigmlcd.generate(model, seed=seed, **options)
            result = bigmlcd.detect(network, "extraction")
            match = bigmlcd.compare(result, truth)["match"] if result.summary["n_passing"] else 0
            scores.append([_coverage(result, truth), match])
        rows.append([name, claim, *(f"{x:.2f}" for x in np.mean(scores, axis=0))])
    return table(["Simulation", "The paper", "Coverage", "Match"], rows)


# Generative models


def louvain_variants(omegas=(0, 0.2, 0.5, 1, 2), **sizes):
    network, truth = bigmlcd.generate("multiplex", mixing=0.6, copy_probability=0.95, **sizes)
    rows = []
    for search in ("genlouvain", "genlouvain-rand", "leiden"):
        results = (bigmlcd.detect(network, omega=omega, search=search) for omega in omegas)
        scores = (bigmlcd.compare(x, truth, normalize="joint")["layer_nmi"] for x in results)
        rows.append([f"`{search}`", *(f"{x:.2f}" for x in scores)])
    return table(["`--search`", *(f"ω = {x}" for x in omegas)], rows)


# The map equation


def modes(layers_of_a_mode=(1, 2, 3, 4, 5, 6, 7), n_networks=3):
    def recovery(n_modes, n_layers, seed):
        network, truth = bigmlcd.generate("modes", modes=n_modes, n_layers=n_layers, seed=seed)
        return bigmlcd.compare(bigmlcd.detect(network, "mapeq"), truth, normalize="max")["nmi"]

    rows = []
    for t in (1, 3):
        scores = [[recovery(t, t * x, i) for i in range(n_networks)] for x in layers_of_a_mode]
        rows.append([f"T = {t}", *(f"{x:.2f}" for x in np.mean(scores, axis=1))])
    return table(["NMI", *(f"L = {x}" for x in layers_of_a_mode)], rows)


TABLE_1 = {
    "NMI of r = 0.15 and r = 1": ("1.0", "0.0", "0.74", "0.92"),
    "Effective module size, r = 0.15": ("32", "11", "10", "13"),
    "Effective module size, r = 1": ("32", "128", "16", "17"),
    "Modules of a node, r = 0.15": ("1.0", "3.0", "1.4", "1.2"),
    "Modules of a node, r = 1": ("1.0", "1.0", "1.1", "1.0"),
    "Persistence gain, %": ("0", "163", "25", "13"),
    "Compression gain, %": ("0", "32", "26", "22"),
}


def multilayer_effects(trials=5):
    networks = [bigmlcd.generate("modes", modes=t, n_layers=3 * t)[0] for t in (1, 3)]
    columns = []
    for network in [*networks, read_public("auger"), read_public("arxiv")]:
        slow = bigmlcd.detect(network, "mapeq", trials=trials, gains=True)
        free = bigmlcd.detect(network, "mapeq", trials=trials, relax_rate=1)
        summaries = slow.summary, free.summary
        columns.append(
            [
                f"{bigmlcd.compare(slow, free, normalize='max')['nmi']:.2f}",
                *(f"{x['effective_module_size']:.0f}" for x in summaries),
                *(f"{x['assignments_per_node']:.1f}" for x in summaries),
                *(round(100 * slow.summary[f"{x}_gain"]) for x in ("persistence", "compression")),
            ]
        )
    rows = [
        [name, *(f"{column[i]} ({x})" for column, x in zip(columns, paper, strict=True))]
        for i, (name, paper) in enumerate(TABLE_1.items())
    ]
    return table(["", "T = 1", "T = 3", "Auger", "arXiv"], rows)


CASES = {
    case.__name__: case
    for case in (
        *(detection_curve, beta_scan, free_energy, flows),
        *(extraction, extraction_limits),
        *(louvain_variants, modes, multilayer_effects),
    )
}
