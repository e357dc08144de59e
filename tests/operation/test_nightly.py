import itertools
import json

import numpy as np
import pandas as pd
import pytest

import bigmlcd
from bigmlcd import InputError
from tests.support import planted, run_cli, stream_everything


def day(layer, *groups):
    pairs = [pair for group in groups for pair in itertools.combinations(group, 2)]
    return pd.DataFrame(pairs, columns=["source", "target"]).assign(layer=layer)


@pytest.mark.parametrize("prefix", ["", "n"])
def test_appending_equals_importing_everything(tmp_path, monkeypatch, prefix):
    monkeypatch.setattr("bigmlcd.store.build.buckets._NAMES_IN_A_BUCKET", 60)
    edges, _ = planted(n_layers=4)
    edges[["source", "target"]] += (edges[["layer"]].to_numpy() * 7) % 20
    if prefix:
        edges[["source", "target"]] = prefix + edges[["source", "target"]].astype(str)
    store = tmp_path / "net.zarr"
    bigmlcd.import_network(edges[edges.layer.isin([0, 2])], store, shard_size=400)
    old = {path: path.read_bytes() for path in store.glob("data-*/**/*") if path.is_file()}
    for layer in (3, 1):
        network = bigmlcd.import_network(edges[edges.layer == layer], store, append=True)
    assert all(path.read_bytes() == content for path, content in old.items())
    assert network.layers == [0, 1, 2, 3]
    result = bigmlcd.detect(network, coupling="ordinal")
    whole = bigmlcd.score(edges, result, coupling="ordinal")
    for key in ("modularity", "n_nodes", "n_edges", "n_states"):
        assert whole[key] == pytest.approx(result.summary[key])


def test_a_refused_append_changes_nothing(tmp_path):
    store = tmp_path / "net.zarr"
    with pytest.raises(InputError, match="no store"):
        bigmlcd.import_network(day(0, range(3)), store, append=True)
    bigmlcd.import_network(day(0, range(3)), store)
    before = sorted(store.rglob("*"))
    for edges, message in (
        (day(0, range(4)), "already has layer '0'"),
        (day(1, "abc"), "are integers"),
    ):
        with pytest.raises(InputError, match=message):
            bigmlcd.import_network(edges, store, append=True)
    assert sorted(store.rglob("*")) == before


@pytest.mark.parametrize("method", ["leiden", "mapeq"])
def test_numbers_last_and_events_are_listed(method):
    small, large, gone, new = range(5), range(10, 18), range(20, 26), range(30, 50)
    options = {"coupling": "ordinal"} if method == "leiden" else {}
    yesterday = bigmlcd.detect(day(0, small, large, gone), method, **options)
    edges = pd.concat([day(0, small, large, gone), day(1, small, large, new)])
    today = bigmlcd.detect(edges, method, initial=yesterday, **options)
    numbers = today.to_pandas().groupby("node").community.unique()
    assert [numbers[group[0]].tolist() for group in (large, gone, small, new)] == [
        [0],
        [1],
        [2],
        [3],
    ]
    events = today.to_pandas("events")
    assert events[["event", "community"]].to_numpy().tolist() == [["born", 3], ["died", 1]]
    assert today.summary["events"] == {"born": 1, "died": 1, "merged": 0, "split": 0}


@pytest.mark.parametrize(("shard_size", "n_layers"), [(None, 6), (4000, 6), (4000, 14)])
def test_a_large_network_is_updated_without_a_whole_search(monkeypatch, shard_size, n_layers):
    stream_everything(monkeypatch, coarse_graphs=False)
    edges = planted(300, n_layers, n_groups=6)[0]
    yesterday = bigmlcd.detect(edges[edges.layer < n_layers - 1], coupling="ordinal")
    newborn = day(n_layers - 1, range(400, 412))
    network = bigmlcd.read(pd.concat([edges, newborn]), shard_size=shard_size)
    fresh = bigmlcd.detect(network, coupling="ordinal").summary
    for whole_search in ("start", "reiterate"):
        monkeypatch.delattr(f"bigmlcd.methods.leiden.search.{whole_search}")
    today = bigmlcd.detect(network, coupling="ordinal", initial=yesterday).summary
    assert today["modularity"] == pytest.approx(fresh["modularity"], abs=1e-3)
    assert today["events"] == {"born": 1, "died": 0, "merged": 0, "split": 0}


def test_changed_edges_or_parameters_bring_a_whole_search(monkeypatch):
    stream_everything(monkeypatch, coarse_graphs=False)
    edges = planted(300, 2, n_groups=6, degree=12)[0]
    other_edges = bigmlcd.detect(planted(300, 2, n_groups=5, degree=12)[0])
    for yesterday in (other_edges, bigmlcd.detect(edges, gamma=0.05)):
        assert bigmlcd.detect(edges, initial=yesterday).summary["n_communities"] == 6


def test_merges_and_splits_never_reuse_a_number():
    apart, together = day(0, range(8), range(8, 13)), day(0, range(13))
    merged = bigmlcd.detect(together, initial=bigmlcd.detect(apart))
    assert merged.to_arrow("events").to_pylist() == [
        {"event": "merged", "community": 1, "other": 0, "n_states": 5}
    ]
    split = bigmlcd.detect(apart, initial=merged)
    assert split.to_arrow("events").to_pylist() == [
        {"event": "split", "community": 2, "other": 0, "n_states": 5}
    ]


def test_a_merge_that_shows_a_night_late_is_listed_once():
    apart, together = (range(8), range(8, 14)), (range(14),)
    layers = [day(layer, *(apart if layer < 4 else together)) for layer in range(12)]
    result, listed = None, []
    for night in range(3, 12):
        window = pd.concat(layers[max(night - 5, 0) : night + 1])
        result = bigmlcd.detect(window, coupling="ordinal", omega=1.5, initial=result)
        listed += result.to_arrow("events").to_pylist() if night > 3 else []
    assert [(row["event"], {row["community"], row["other"]}) for row in listed] == [
        ("merged", {0, 1})
    ]


def test_a_union_with_a_new_number_has_not_split_off():
    yesterday = bigmlcd.detect(day(0, range(8), range(8, 14)))
    edges = pd.concat([day(0, range(8), range(8, 14)), day(1, range(14))])
    today = bigmlcd.detect(edges, omega=0, initial=yesterday)
    events = today.to_pandas("events")[["event", "community", "other"]]
    assert events.to_numpy().tolist() == [["merged", 0, 2], ["merged", 1, 2]]


JOB = """
store = "net.zarr"

[import]
input = "days/*.csv"
append = true

[detect]
output = "latest"
coupling = "ordinal"
from_previous = true

[[export]]
output = "communities.csv"
"""


@pytest.fixture
def job(tmp_path):
    (tmp_path / "days").mkdir()
    (tmp_path / "job.toml").write_text(JOB)
    return tmp_path / "job.toml"


def add_day(job, name, *groups):
    day(0, *groups).drop(columns="layer").to_csv(job.parent / "days" / f"{name}.csv", index=False)


def test_a_job_does_only_what_is_new(job):
    add_day(job, "2026-01-01", range(5), range(5, 12))
    assert len(bigmlcd.run_job(job)["imported"]) == 1
    summary = (job.parent / "latest/summary.json").read_text()
    again = bigmlcd.run_job(job)
    assert (again["imported"], again["detected"]) == ([], False)
    assert (job.parent / "latest/summary.json").read_text() == summary

    add_day(job, "2026-01-02", range(5), range(5, 12), range(20, 40))
    run = run_cli("run", job, "--log-json", "--json")
    lines = [json.loads(line) for line in run.stderr.splitlines()]
    assert {line["level"] for line in lines} == {"info"}
    assert json.loads(run.stdout)["summary"]["events"]["born"] == 1
    table = pd.read_csv(job.parent / "communities.csv")
    assert set(table.layer) == {"2026-01-01", "2026-01-02"}
    assert np.array_equal(table.community, np.select([table.node < 5, table.node < 12], [1, 0], 2))
    assert not bigmlcd.run_job(job)["detected"]

    job.write_text(JOB.replace("from_previous", "omega = 2\nfrom_previous"))
    assert bigmlcd.run_job(job)["detected"]
    add_day(job, "2026-01-01", range(4))
    with pytest.raises(InputError, match=r"2026-01-01\.csv has changed"):
        bigmlcd.run_job(job)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("append", "apend", r"\[import\] has no key 'apend'"),
        ("append = true", "merge = true", "Give --append too"),
        ("coupling", "beta", r"\[detect\]: --method leiden does not use --beta"),
        ('"latest"', "latest", "not valid TOML.*line 9"),
        ('store = "net.zarr"', "", "needs store"),
    ],
)
def test_a_bad_job_file_is_refused_before_any_work(job, old, new, message):
    add_day(job, "2026-01-01", range(5))
    job.write_text(JOB.replace(old, new))
    with pytest.raises(InputError, match=message):
        bigmlcd.run_job(job)
    assert not (job.parent / "net.zarr").exists()
