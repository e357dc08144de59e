"""The tables of `analyse`, against dense formulas, bctpy and NetworkX."""

import itertools

import bct
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bigmlcd
from bigmlcd.analysis import allegiance, community_tables, groups, labelling, rosters, weighing
from bigmlcd.analysis.options import TABLES
from tests.analysis.support import made_up
from tests.support import cases, dense, planted, run_cli


def table(result, name, **options):
    return bigmlcd.analyse(result, name, **options).to_pandas()


def assert_same(found, expected):
    expected = pd.DataFrame(expected, columns=found.columns if not len(expected) else None)
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, atol=1e-9)


def divide(above, below):
    return above / below if below > 1e-9 else np.nan


def cut_small(patch, most_rows):
    for module in (rosters, labelling, groups, community_tables, allegiance):
        patch.setattr(module, "MOST_ROWS", most_rows)
    patch.setattr(rosters, "_SAMPLES", 2)
    patch.setattr(weighing, "_MOST_LISTED", 5)


def by_formula(states, adjacency, rows, directed):
    """Return the tables states, communities and links from a supra-adjacency matrix."""
    numbers = sorted(set(rows.community))
    rows = rows.sort_values(["node", "layer", "community"]).reset_index(drop=True)
    at = [states.index(state) for state in zip(rows.node, rows.layer, strict=True)]
    own = [numbers.index(number) for number in rows.community]
    member = np.zeros((len(states), len(numbers)))
    member[at, own] = 1
    both = adjacency + adjacency.T if directed else adjacency
    rows["strength"], rows["inner_strength"] = both.sum(1)[at], (both @ member)[at, own]
    ways = {"_out": adjacency, "_in": adjacency.T} if directed else {"": adjacency}
    for suffix, matrix in ways.items():
        rows[f"participation{suffix}"] = [
            1 - ((k / k.sum()) ** 2).sum() if k.any() else 0 for k in (matrix @ member)[at]
        ]
    inner = rows.groupby(["community", "layer"]).inner_strength
    spread = inner.transform("std", ddof=0)
    rows["z_score"] = ((rows.inner_strength - inner.transform("mean")) / spread).where(
        spread > 1e-9, 0
    )

    layers, communities = np.array([layer for _, layer in states]), []
    for (number, layer), some in rows.groupby(["community", "layer"]):
        inside = (member[:, numbers.index(number)] > 0) & (layers == layer)
        outside = ~inside & (layers == layer)
        cut = both[inside][:, outside].sum()
        conductance = divide(cut, min(both[inside].sum(), both[outside].sum()))
        communities.append(
            (number, layer, len(some), both[inside][:, inside].sum() / 2, cut, conductance)
        )
    columns = ["community", "layer", "n_nodes", "inner_weight", "outer_weight", "conductance"]

    between = member.T @ adjacency @ member
    if not directed:
        between = np.triu(between) - np.diag(between.diagonal() / 2)
    links = [
        {"source": numbers[i], "target": numbers[j], "weight": between[i, j]}
        for i, j in np.argwhere(between)
    ]
    return rows, pd.DataFrame(communities, columns=columns), links


def moves_by_formula(rows):
    nodes = []
    for node, own in rows.groupby("node"):
        sets = [set(some.community) for _, some in own.groupby("layer")]
        steps = [a != b for a, b in itertools.pairwise(sets)]
        pairs = [a != b for a, b in itertools.combinations(sets, 2)]
        n_communities = own.community.nunique()
        nodes.append(
            {
                "node": node,
                "n_layers": len(sets),
                "n_communities": n_communities,
                "flexibility": divide(sum(steps), len(steps)),
                "categorical_flexibility": divide(sum(pairs), len(pairs)),
                "promiscuity": divide(n_communities - 1, rows.community.nunique() - 1),
            }
        )
    return pd.DataFrame(nodes)


def allegiance_by_formula(rows, among):
    sets, pairs = rows.groupby(["node", "layer"]).community.agg(set), []
    for node, other in itertools.product(among, repeat=2):
        common = sets[node].index.intersection(sets[other].index)
        n = sum(bool(sets[node, layer] & sets[other, layer]) for layer in common)
        pairs.append((node, other, len(common), n, divide(n, len(common))))
    return pd.DataFrame(
        pairs, columns=["node", "other_node", "n_layers", "n_together", "allegiance"]
    )


@settings(max_examples=25)
@given(cases(max_layers=4), st.integers(0, 2**32), st.booleans(), st.sampled_from([8, 2**20]))
def test_every_table_is_its_formula(case, seed, is_cover, most_rows):
    random, directed = np.random.default_rng(seed), case.reading["directed"]
    exact = dense(case.edges, directed, presence=case.model["presence"])
    rows = pd.DataFrame(exact.states, columns=["node", "layer"])
    if is_cover:
        rows = rows.sample(frac=2, replace=True, random_state=random)
    # In no order, and with gaps in the numbers, as after an update.
    rows["community"] = random.choice([0, 1, 4, 255], len(rows))
    rows = rows.drop_duplicates().sample(frac=1, random_state=random)
    network = bigmlcd.read(case.edges, **case.reading)
    result = made_up(rows, network)
    states, communities, links = by_formula(exact.states, exact.adjacency, rows, directed)
    means = states.drop(columns=["layer", "community"]).groupby("node", as_index=False).mean()
    among = list(random.permutation(rows.node.unique())[:4])
    with pytest.MonkeyPatch.context() as patch:
        cut_small(patch, most_rows)
        assert_same(table(result, "states", network=network), states)
        assert_same(table(result, "nodes", network=network), moves_by_formula(rows).merge(means))
        assert_same(table(result, "communities", network=network), communities)
        assert_same(table(result, "links", network=network), links)
        assert_same(table(result, "allegiance", among=among), allegiance_by_formula(rows, among))


def test_moves_are_tenetos():
    """The expected values are what teneto 0.5.3 gave, which is too large to install for this."""
    labels = np.array([[0, 0, 1, 1, 2], [0, 1, 0, 1, 0], [3, 3, 3, 3, 3], [0, 0, 1, 3, 2]])
    nodes, layers = np.indices(labels.shape).reshape(2, -1)
    result = made_up(pd.DataFrame({"node": nodes, "layer": layers, "community": labels.ravel()}))
    moves, pairs = table(result, "nodes"), table(result, "allegiance")
    np.testing.assert_allclose(moves.flexibility, [0.5, 1, 0, 0.75])
    np.testing.assert_allclose(moves.promiscuity, [2 / 3, 1 / 3, 0, 1])
    above = pairs[pairs.node < pairs.other_node]
    np.testing.assert_allclose(above.allegiance, [0.4, 0, 0.8, 0, 0.2, 0.2])


def random_layer(random, n, directed=False, signed=False):
    """Return a weighted matrix, its edges, and rows that put its nodes in four communities."""
    matrix = random.uniform(-1 if signed else 0.1, 2, (n, n)) * (random.random((n, n)) < 0.3)
    np.fill_diagonal(matrix, 0)
    listed = matrix if directed else np.triu(matrix)
    sources, targets = np.nonzero(listed)
    edges = pd.DataFrame({"source": sources, "target": targets, "weight": listed[listed != 0]})
    rows = pd.DataFrame({"node": range(n), "layer": 0, "community": random.integers(0, 4, n)})
    return listed if directed else listed + listed.T, edges.assign(layer=0), rows


@pytest.mark.parametrize("directed", [False, True])
def test_roles_are_bctpys(directed):
    matrix, edges, rows = random_layer(np.random.default_rng(0), 40, directed)
    network, labels = bigmlcd.read(edges, directed=directed), rows.community.to_numpy()
    nodes = table(made_up(rows, network), "nodes", network=network)
    np.testing.assert_allclose(
        nodes.z_score, bct.module_degree_zscore(matrix, labels, 3 * directed)
    )
    for column, degree in (
        {"participation_out": "out", "participation_in": "in"}
        if directed
        else {"participation": "undirected"}
    ).items():
        np.testing.assert_allclose(nodes[column], bct.participation_coef(matrix, labels, degree))


def test_conductance_is_networkxs():
    matrix, edges, rows = random_layer(np.random.default_rng(1), 40)
    network, graph = bigmlcd.read(edges), nx.from_numpy_array(matrix)
    expected = [
        nx.conductance(graph, set(x), weight="weight") for _, x in rows.groupby("community").node
    ]
    found = table(made_up(rows, network), "communities", network=network)
    np.testing.assert_allclose(found.conductance, expected)


def test_signs_are_measured_apart():
    matrix, edges, rows = random_layer(np.random.default_rng(2), 40, signed=True)
    network, labels = bigmlcd.read(edges, signed=True), rows.community.to_numpy()
    result, states = made_up(rows, network), [(node, 0) for node in range(40)]
    found = [table(result, name, network=network) for name in ("states", "communities", "links")]
    participation = bct.participation_coef_sign(matrix, labels)
    np.testing.assert_allclose(found[0].participation, participation[0], atol=1e-12)
    np.testing.assert_allclose(found[0].negative_participation, participation[1], atol=1e-12)
    for prefix, sign in (("", 1), ("negative_", -1)):
        expected = by_formula(states, (sign * matrix).clip(0), rows, False)
        for got, wanted in zip(found, map(pd.DataFrame, expected), strict=True):
            for name in wanted.select_dtypes(float):
                np.testing.assert_allclose(got[prefix + name], wanted[name], atol=1e-12)


@pytest.mark.parametrize("is_stored", [False, True])
def test_a_bipartite_result_is_measured_on_its_two_sides(tmp_path, is_stored):
    random, path = np.random.default_rng(3), tmp_path / "edges.csv"
    edges = pd.DataFrame(
        random.integers(0, (9, 12, 2), (90, 3)), None, ["source", "target", "layer"]
    )
    edges.to_csv(path, index=False)
    sided = bigmlcd.read(path, bipartite=True)
    plain = bigmlcd.read(edges.assign(target=edges.target.astype(str) + " (target)"))
    rows = bigmlcd.detect(plain).to_pandas()
    if is_stored:
        path = bigmlcd.import_network(path, tmp_path / "net.zarr", directed=True).path
    result = made_up(rows, sided, parameters={"null_model": "bipartite"})
    for name in ("nodes", "states", "communities"):
        expected = table(made_up(rows, plain), name, network=plain)
        assert_same(table(result, name, network=path), expected)


def test_an_appended_store_with_layers_in_no_order(tmp_path, monkeypatch):
    """Its nodes are not numbered by name, and its second layer has few of them."""
    edges = planted()[0].astype(str)
    edges["layer"] = edges.layer.map({"0": "spring", "1": "summer", "2": "autumn"})
    edges = edges[(edges.layer != "summer") | (edges.index % 90 == 0)]
    first = edges[(edges.layer == "spring") & (edges.source.str.len() > 1)]
    bigmlcd.import_network(first, store := tmp_path / "net.zarr", shard_size=200)
    for layer in ("summer", "autumn"):
        bigmlcd.import_network(edges[edges.layer == layer], store, append=True)
    result = bigmlcd.detect(store, omega=0.1)
    order = ["spring", "summer", "autumn"]
    kept = pd.concat([first, edges[edges.layer != "spring"]])
    fresh = bigmlcd.read(kept, layer_order=order)
    rows = result.to_pandas()
    expected = table(made_up(rows, fresh), "states", network=fresh)
    moves = moves_by_formula(rows.assign(layer=rows.layer.map(order.index)))
    assert moves.flexibility.max() > 0
    cut_small(monkeypatch, 64)
    assert_same(table(result, "states"), expected)
    assert_same(table(made_up(rows), "nodes"), moves)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("analysis")
    edges = planted(mixing=0.45)[0].astype(str).replace({"source": {"0": "=1+1"}})
    store = bigmlcd.import_network(edges, folder / "net.zarr", shard_size=500)
    bigmlcd.detect(store, omega=0.2, output=folder / "result")
    return folder


@pytest.mark.parametrize("name", TABLES)
def test_workers_give_the_same_table(folder, name, client, monkeypatch):
    whole = table(folder / "result", name)
    monkeypatch.setattr(rosters, "MOST_ROWS", 128)
    assert_same(table(folder / "result", name, client=client), whole)


def test_workers_need_not_see_the_result(folder, client, monkeypatch):
    whole = table(folder / "result", "nodes")
    monkeypatch.setattr(rosters, "MOST_ROWS", 128)
    monkeypatch.setattr(
        "bigmlcd.engine.cluster.ClusterEngine.blind_workers",
        lambda _, location: ["far away"] * location.endswith(".parquet"),
    )
    assert_same(table(folder / "result", "nodes", client=client), whole)


def test_beyond_memory(tmp_path, monkeypatch):
    """With no room to keep anything, every step goes through scratch files."""
    network = bigmlcd.read(planted(n_nodes=400, mixing=0.4)[0], shard_size=2000)
    result = bigmlcd.detect(network, omega=0.2)
    whole = {name: table(result, name, network=network) for name in TABLES[:4]}
    monkeypatch.setattr("bigmlcd.engine.tasks._SMALLEST_SPILL", 0)
    monkeypatch.setattr("bigmlcd.engine.plan.Plan.free_bytes", 0)
    monkeypatch.setattr(rosters, "MOST_ROWS", 512)
    for name, expected in whole.items():
        output = tmp_path / f"{name}.parquet"
        bigmlcd.analyse(result, name, network=network, output=output, scratch=tmp_path / "scratch")
        assert_same(pd.read_parquet(output), expected)
    assert not [*(tmp_path / "scratch").iterdir()]


def test_the_command(folder, tmp_path):
    (tmp_path / "chosen.txt").write_text("7\n=1+1\n")
    arguments = "--table", "allegiance", "--among", "chosen.txt", "-o", "pairs.csv"
    done = run_cli("analyse", folder / "result", *arguments, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert list(pd.read_csv(tmp_path / "pairs.csv").other_node) == ["7", "'=1+1"] * 2


def test_a_result_without_communities():
    network = bigmlcd.read(planted()[0])
    result = made_up(pd.DataFrame(columns=["node", "layer", "community"], dtype=int), network)
    for name in TABLES:
        options = {} if name == "allegiance" else {"network": network}
        assert len(bigmlcd.analyse(result, name, **options)) == 0


def test_what_cannot_be_measured_is_said(folder, caplog):
    result = bigmlcd.load_result(folder / "result")
    summary = result.summary | {"input": None, "parameters": {"coupling": "shared"}}
    result = bigmlcd.Result(summary, {"communities": result.to_arrow()})
    assert bigmlcd.analyse(result, "nodes").column_names[-1] == "promiscuity"
    assert "no node can change community" in caplog.text
    assert "lacks the columns that need edges" in caplog.text
    assert bigmlcd.analyse(result, "communities").column_names == ["community", "layer", "n_nodes"]
    with pytest.raises(bigmlcd.InputError, match=r"needs edges.* Give --network"):
        bigmlcd.analyse(result, "links")


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("node", {}, "only nodes, states"),
        ("nodes", {"among": "1,2"}, "is for the table allegiance"),
        ("allegiance", {"among": "1,nobody"}, "names 'nobody'"),
        ("allegiance", {"among": []}, "one or more nodes"),
        ("allegiance", {"among": "missing.txt"}, "cannot be read"),
        ("allegiance", {}, "Choose some with --among"),
        ("nodes", {"network": planted(seed=1)[0]}, "not the network of this result"),
        ("nodes", {"directed": True}, "is for reading --network"),
        ("nodes", {"exact": True}, "is for .csv and .tsv"),
    ],
)
def test_refusals_write_nothing(folder, tmp_path, monkeypatch, name, options, message):
    monkeypatch.setattr(allegiance, "MOST_UNCHOSEN", 100)
    with pytest.raises(bigmlcd.InputError, match=message):
        bigmlcd.analyse(folder / "result", name, output=tmp_path / "table.parquet", **options)
    assert not [*tmp_path.iterdir()]


@pytest.mark.parametrize(("column", "value"), [("node", 999), ("layer", 999)])
def test_a_row_that_the_network_lacks_is_refused(column, value):
    network = bigmlcd.read(planted()[0])
    rows = pd.DataFrame({"node": [1, 2], "layer": 0, "community": 0})
    rows.loc[1, column] = value
    with pytest.raises(bigmlcd.InputError, match=f"has a {column} '?999"):
        bigmlcd.analyse(made_up(rows, network), network=network)
