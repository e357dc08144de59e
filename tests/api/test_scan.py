import itertools
import json
import shutil
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import entropy
from sklearn.metrics import adjusted_mutual_info_score

import bigmlcd
from bigmlcd.scans import runs as scan_runs
from bigmlcd.scans.folder import load_scan
from bigmlcd.scans.grid import Grid, take_axes
from bigmlcd.scans.stability import stable_regions
from tests.support import dense, planted, run_cli

GRID = {"gamma": [0.05, 0.8, 1, 1.2], "omega": [0.5, 1]}
EDGES, GROUPS = planted()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("scan") / "out"


@pytest.fixture(scope="module")
def scanned(folder):
    return bigmlcd.scan(EDGES, output=folder, **GRID)


@pytest.fixture
def copy(scanned, folder, tmp_path):
    return shutil.copytree(folder, tmp_path / "copy")


@pytest.fixture
def no_matplotlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_stable_region_holds_the_planted_groups(scanned):
    (region,) = scanned.summary["regions"]
    assert region["span"] == {"gamma": [0.8, 1.2], "omega": [0.5, 1]}
    assert region["centre"]["gamma"] == 1
    found = scanned.result().to_pandas()
    assert adjusted_mutual_info_score(found.node % 4, found.community) > 0.97
    # The runs of one community agree perfectly with each other, and mean nothing.
    table = scanned.to_pandas()
    assert table.trivial.tolist() == table.region.isna().tolist() == [True] * 2 + [False] * 6


def test_noise_has_no_stable_region():
    noise = bigmlcd.scan(planted(400, mixing=1)[0], gamma=[1, 1.05], omega=[3, 10])
    assert noise.summary["regions"] == []
    with pytest.raises(bigmlcd.InputError, match="no stable region"):
        noise.result()


def test_the_table_is_that_of_separate_runs(scanned, folder):
    table = pd.read_csv(folder / "scan.csv")
    labels = {}
    for row in table.itertuples():
        alone = bigmlcd.detect(EDGES, gamma=row.gamma, omega=row.omega, seed=row.seed)
        assert alone.to_arrow() == bigmlcd.load_result(folder / row.result).to_arrow()
        labels[row.Index] = alone.to_pandas().community
        assert row.modularity == pytest.approx(alone.summary["modularity"])
        assert row.entropy == pytest.approx(entropy(labels[row.Index].value_counts(), base=2))
    for i, own in labels.items():
        near = [labels[j] for j in (i - 2, i + 2, i ^ 1) if j in labels]
        expected = np.mean([adjusted_mutual_info_score(own, other) for other in near])
        assert table.agreement[i] == pytest.approx(expected, abs=1e-9)
    assert (folder / "scan.png").read_bytes().startswith(b"\x89PNG")


def test_workers_and_runs_in_turn_give_the_same_table(scanned, client, monkeypatch):
    assert bigmlcd.scan(EDGES, client=client, **GRID).summary == scanned.summary
    monkeypatch.setattr(scan_runs, "_RUN_BYTES", 10**9)
    monkeypatch.setattr(scan_runs, "_run_in_task", None)
    assert bigmlcd.scan(EDGES, **GRID).summary == scanned.summary


def test_an_interrupted_scan_resumes(scanned, tmp_path, monkeypatch, no_matplotlib):
    solve, out, solved, calls = scan_runs._solve, tmp_path / "out", [], itertools.count()

    def solve_some(engine, network, run):
        if next(calls) == 5:
            raise bigmlcd.BigmlcdError("stopped")
        solved.append(run)
        return solve(engine, network, run)

    monkeypatch.setattr(scan_runs, "_solve", solve_some)
    monkeypatch.setattr("bigmlcd.engine.threads.count_cores", lambda: 2)
    with pytest.raises(bigmlcd.BigmlcdError, match="stopped"):
        bigmlcd.scan(EDGES, output=out, **GRID)
    assert 5 <= len(list((out / "points").iterdir())) == len(solved) < 8
    with pytest.raises(bigmlcd.InputError, match="--resume"):
        bigmlcd.scan(EDGES, output=out, **GRID)
    assert bigmlcd.scan(EDGES, output=out, resume=True, **GRID).summary == scanned.summary
    assert len(solved) == 8


@pytest.mark.parametrize(
    ("edges", "change", "message"),
    [
        (EDGES[1:], {}, "another network"),
        (EDGES, {"seed": 3}, "--seed 0, not 3"),
        (EDGES, {"omega": [0.5, 2]}, "--omega"),
        (EDGES, {"method": "dgfm3"}, "--method leiden"),
    ],
)
def test_resume_refuses_another_scan(copy, edges, change, message):
    before = contents(copy)
    with pytest.raises(bigmlcd.InputError, match=message):
        bigmlcd.scan(edges, output=copy, resume=True, **GRID | change)
    assert contents(copy) == before


def test_resume_looks_inside_the_files_that_options_name(tmp_path, no_matplotlib):
    start = GROUPS
    start.to_csv(path := tmp_path / "start.csv", index=False)
    options = {"gamma": [1, 2], "initial": path, "output": tmp_path / "out", "resume": True}
    assert bigmlcd.scan(EDGES, **options).summary == bigmlcd.scan(EDGES, **options).summary
    start.assign(community=0).to_csv(path, index=False)
    with pytest.raises(bigmlcd.InputError, match="--initial"):
        bigmlcd.scan(EDGES, **options)


def test_overwrite_waits_for_a_run_that_works(copy, no_matplotlib, caplog):
    before = contents(copy)
    with pytest.raises(bigmlcd.InputError, match="no layer"):
        bigmlcd.scan(EDGES, output=copy, overwrite=True, gamma={"lost": 2}, omega=[1, 2])
    assert contents(copy) == before
    bigmlcd.scan(EDGES, output=copy, overwrite=True, omega=[1, 2])
    assert sorted(path.name for path in copy.glob("points/*")) == ["omega-1", "omega-2"]
    assert sorted(path.name for path in copy.iterdir()) == ["points", "scan.csv", "scan.json"]
    assert "bigmlcd[plots]" in caplog.text


def test_a_scan_from_an_earlier_result_resumes_at_a_url(scanned, no_matplotlib):
    options = {"omega": [1, 2], "output": "memory://scans/one", "resume": True}
    first = bigmlcd.scan(EDGES, initial=scanned.result(), **options)
    assert bigmlcd.scan(EDGES, initial=scanned.result(), **options).summary == first.summary
    assert first.result(omega=2).summary["n_communities"] == 4
    with pytest.raises(bigmlcd.InputError, match="other contents in --initial"):
        bigmlcd.scan(EDGES, initial=scanned.result(gamma=0.05, omega=1), **options)


def test_a_folder_of_other_files_is_left_alone(tmp_path):
    (tmp_path / "points").mkdir()
    with pytest.raises(bigmlcd.InputError, match="leaves it alone"):
        bigmlcd.scan(EDGES, output=tmp_path, overwrite=True, **GRID)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gamma": "1,two"}, "takes numbers"),
        ({"gamma": "0:1:3:log"}, "above 0"),
        ({"gamma": []}, "takes numbers"),
        ({"gamma": [-1, 1]}, "0 or more"),
        ({"gamma": "0:1:200", "omega": "0:1:200"}, "40,000 points"),
        ({"gamma": 1, "omega": 1}, "nothing to scan"),
        ({"relax_rate": [0.1, 0.2]}, "does not use --relax-rate"),
        ({"method": "mapeq", "relax_rate": [0.5, 2]}, "from 0 to 1"),
        ({"method": "extraction"}, "refine"),
        ({"min_agreement": 2}, "at most 1"),
        ({"resume": True}, "Give output"),
        ({"beta": [1, 2]}, "does not use --beta"),
        ({"method": "bp", "beta": [0, 2]}, "above 0"),
        ({"second_omega": [1, 2]}, "needs --second-coupling"),
        ({"second_omega": -1, "second_coupling": "ordinal"}, "0 or more"),
        ({"second_coupling": "lost.csv"}, "--second-coupling is"),
        ({"method": "mapeq", "second_coupling": "ordinal"}, "has no coupling"),
        ({"n_times": 2}, "has 3 layers"),
        ({"n_times": 3, "coupling": "ordinal"}, "Leave out --coupling"),
        ({"coupling": "shared", "omega": [1, 2]}, "no effect"),
        ({"classes": {"node": ["x"], "class": [1]}}, "no row of"),
        ({"classes": {"node": [0, 0], "class": [1, 2]}}, "several classes"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(bigmlcd.InputError, match=message):
        bigmlcd.scan(EDGES, **options)


def test_one_layer_has_only_gamma_to_scan():
    edges = EDGES.drop(columns="layer")
    assert list(bigmlcd.scan(edges).summary["grid"]) == ["gamma"]
    with pytest.raises(bigmlcd.InputError, match="one layer"):
        bigmlcd.scan(edges, omega=[1, 2])


@pytest.mark.parametrize(
    ("method", "options", "title"),
    [
        ("mapeq", {"relax_rate": [0.3, 0.6, 1]}, "Code length (bits)"),
        ("bp", {"omega": [1, 2], "communities": 4}, "Entropy of the beliefs (bits)"),
        ("dgfm3", {"gamma": [1, 1.1], "communities": 4, "eigenpairs": 4}, "Modularity"),
    ],
)
def test_other_methods(method, options, title):
    scan = bigmlcd.scan(EDGES, method, **options)
    assert scan.summary["regions"][0]["n_communities"] == 4
    assert title in [axes.get_title("left") for axes in bigmlcd.plot(scan).axes]


def test_each_run_is_scored_against_known_classes(copy, caplog, no_matplotlib):
    known = GROUPS[10:].assign(community=GROUPS.community.clip(1))
    scan = bigmlcd.scan(EDGES, output=copy, resume=True, classes=known, **GRID)
    assert "no class for 30 state nodes" in caplog.text
    for row in scan.to_pandas().itertuples():
        rows = scan.result(gamma=row.gamma, omega=row.omega).to_pandas().merge(known, on="node")
        scores = [
            adjusted_mutual_info_score(part.community_x, part.community_y)
            for part in (rows, *(layer for _, layer in rows.groupby("layer")))
        ]
        assert (row.ami, row.layer_ami) == pytest.approx((scores[0], np.mean(scores[1:])), abs=1e-9)


def test_a_scan_over_beta_goes_from_uniform_beliefs_to_the_groups():
    scan = bigmlcd.scan(EDGES, "bp", beta=[0.1, 1.2], communities=4, classes=GROUPS)
    hot, cold = scan.to_pandas().itertuples()
    assert hot.mean_entropy == pytest.approx(2, abs=1e-3)
    assert cold.ami > 0.95
    assert scan.result(beta=1.2).summary["parameters"]["beta"] == 1.2


def test_two_couplings_add_up_with_a_strength_each():
    edges = planted(40, 6, mixing=0.5)[0]
    axes = {"gamma": [1, 1.1], "omega": [0, 0.5], "second_omega": [0.1, 2]}
    scan = bigmlcd.scan(edges, n_times=3, **axes)
    times, kinds = np.divmod(np.arange(6), 2)
    at_one_time = np.equal.outer(times, times)
    over_time = np.equal.outer(kinds, kinds) & (abs(np.subtract.outer(times, times)) == 1)
    for point in scan.summary["points"]:
        coupling = point["omega"] * at_one_time + point["second_omega"] * over_time
        oracle = dense(edges, gamma=point["gamma"], coupling=coupling)
        found = scan.result(**{name: point[name] for name in axes}).to_pandas()
        assert point["modularity"] == pytest.approx(oracle.modularity(oracle.labels(found)))
    given = bigmlcd.scan(edges, coupling=at_one_time, second_coupling=over_time, **axes)
    assert given.to_arrow() == scan.to_arrow()
    assert bigmlcd.plot(scan).axes[0].images[0].get_array().shape == (2, 2)


def test_a_scan_that_replaces_another_leaves_it_whole_and_resumes(copy, monkeypatch, no_matplotlib):
    old, solve, calls = load_scan(copy), scan_runs._solve, itertools.count()

    def solve_some(*arguments):
        if next(calls) == 2:
            raise bigmlcd.BigmlcdError("stopped")
        return solve(*arguments)

    monkeypatch.setattr(scan_runs, "_solve", solve_some)
    before = contents(copy)
    with pytest.raises(bigmlcd.BigmlcdError, match="stopped"):
        bigmlcd.scan(EDGES, output=copy, overwrite=True, omega=[1, 2, 3])
    assert before.items() <= contents(copy).items()
    bigmlcd.scan(EDGES, output=copy, resume=True, omega=[1, 2, 3])
    assert next(calls) == 4
    assert sorted(path.name for path in copy.iterdir()) == ["points", "scan.csv", "scan.json"]
    with pytest.raises(bigmlcd.InputError, match="replaced by another"):
        old.result()


MODELS = [
    {"coupling": "shared", "layer_weights": [2, 1, -0.1], "min_size": 3},
    {"null_model": "constant", "omega": 1, "consensus": True, "trials": 2},
    {"signed": True, "negative_weight": "asymmetric", "omega": 1, "fixed": "pins.csv"},
    {"null_model": "bipartite", "omega": 1},
]


@pytest.mark.parametrize("model", MODELS, ids=lambda model: "-".join(model))
def test_a_model_reaches_scans_and_job_files(model, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    weights = np.where(EDGES.index % 9 == 0, -1, 1) if "signed" in model else 1
    EDGES.assign(weight=weights).to_csv("edges.csv", index=False)
    GROUPS[:8].to_csv("pins.csv", index=False)
    scan = bigmlcd.scan("edges.csv", **model)
    assert list(scan.summary["grid"]) == ["gamma"]
    point = scan.summary["points"][2]
    assert not point["trivial"]
    options = model | {"gamma": point["gamma"], "seed": point["seed"]}
    expected = bigmlcd.detect("edges.csv", **options).to_arrow()
    assert scan.result(gamma=point["gamma"]).to_arrow() == expected

    reading = "signed = true" if options.pop("signed", False) else ""
    reading = "bipartite = true" if model.get("null_model") == "bipartite" else reading
    keys = "".join(f"{key} = {json.dumps(value)}\n" for key, value in options.items())
    (tmp_path / "job.toml").write_text(
        f'store = "net.zarr"\n[import]\ninput = "edges.csv"\n{reading}\n'
        f'[detect]\noutput = "out"\n{keys}'
    )
    monkeypatch.chdir("/")  # A job's paths start at its own folder.
    bigmlcd.run_job(tmp_path / "job.toml")
    assert bigmlcd.load_result(tmp_path / "out").to_arrow() == expected


def test_heat_maps_have_gamma_across(scanned, folder):
    image = bigmlcd.plot(folder).axes[0].images[0].get_array()
    table = scanned.to_pandas().pivot(index="omega", columns="gamma", values="modularity")
    np.testing.assert_array_equal(image, table)


def test_ranges():
    options = {"gamma": "0:1:3", "omega": "0.01:10:4:log", "relax_rate": "0.2"}
    assert take_axes(options) == {"gamma": [0, 0.5, 1], "omega": [0.01, 0.1, 1, 10]}
    assert options == {"relax_rate": 0.2}


@given(st.lists(st.floats(0, 0.4), min_size=12, max_size=12), st.sets(st.integers(0, 11)))
def test_regions_do_not_drift_or_overlap(places, trivial):
    def agreement(a, b):
        return 1 - abs(places[a] - places[b])

    grid = Grid({"gamma": [1, 2, 3], "omega": [1, 2, 3, 4]})
    regions = stable_regions(grid, agreement, [p not in trivial for p in range(12)], 0.9)
    points = [point for region in regions for point in region.points]
    assert len(points) == len(set(points) - trivial)
    for region in regions:
        assert min(agreement(region.centre, p) for p in region.points) == region.agreement >= 0.9
    left = set(range(12)) - trivial - set(points)
    assert all(agreement(p, q) < 0.9 for p in left for q in grid.neighbours(p) if q in left)


def test_command(tmp_path):
    EDGES.to_csv(tmp_path / "edges.csv", index=False)
    command = "scan", "edges.csv", "-o", "out", "--gamma", "0.8:1.2:3", "--omega", "2"
    done = run_cli(*command, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "4 communities in 3 runs (gamma 0.8 to 1.2)" in done.stdout
    assert "--gamma 1, whose result is out/points/gamma-1" in done.stdout
    assert json.loads((tmp_path / "out/scan.json").read_text())["parameters"]["omega"] == 2
    point = bigmlcd.load_result(tmp_path / "out/points/gamma-1")
    assert point.summary["input"] == str(tmp_path / "edges.csv")
