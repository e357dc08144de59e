import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bigmlcd
from bigmlcd.engine.threads import ThreadEngine
from bigmlcd.store.build import budget, dictionary, distributing
from bigmlcd.store.build.radix import sort_entries
from tests.store.contents import assert_holds
from tests.support import cases, measure_peaks, planted


def divide_finely(patch, rows):
    """Give a small input the waves, buckets and nested ranges of a huge one."""
    patch.setattr(budget, "_MOST_PIECE_ROWS", rows)
    patch.setattr(budget.Budget, "wave_rows", rows)
    patch.setattr(dictionary, "_NAMES_IN_A_PART", rows)
    patch.setattr(distributing, "_LEAST_FAN_OUT", 2)
    patch.setattr(distributing, "_COUNTING_STRIDE", 3)


@given(case=cases(), spell=st.sampled_from([int, lambda n: -(7**n), "n{}".format]))
def test_dividing_the_work_changes_nothing(case, spell):
    edges = case.edges.assign(**{end: case.edges[end].map(spell) for end in ("source", "target")})
    whole = bigmlcd.read(edges, **case.reading)
    with pytest.MonkeyPatch.context() as patch:
        divide_finely(patch, len(edges) // 7 + 2)
        divided = bigmlcd.read(edges, **case.reading | {"shard_size": len(edges) // 8 + 1})
    assert_holds(divided, edges, case.reading["directed"])
    assert bigmlcd.info(divided)["fingerprint"] == bigmlcd.info(whole)["fingerprint"]


def test_workers_divide_the_work_alike(monkeypatch, tmp_path, client):
    divide_finely(monkeypatch, 150)
    edges = planted()[0].astype({"source": str})
    edges.loc[len(edges) - 1, "source"] = "text at last"
    edges.to_csv(tmp_path / "e.csv", index=False)
    network = bigmlcd.import_network(
        tmp_path / "e.csv", tmp_path / "n", client=client, shard_size=250
    )
    assert_holds(network, edges.astype({"target": str}))


def test_the_parcels_do_not_grow_with_pieces_times_shards(monkeypatch):
    counts, run = [], ThreadEngine._run

    def counting(*arguments):
        keeps, sends, receipts = run(*arguments)
        counts.extend(receipt.sent.n_pieces for receipt in receipts)
        return keeps, sends, receipts

    monkeypatch.setattr(budget, "_MOST_PIECE_ROWS", 200)
    monkeypatch.setattr(distributing, "_LEAST_FAN_OUT", 2)
    monkeypatch.setattr(ThreadEngine, "_run", counting)
    ends = np.random.default_rng(0).integers(0, 500, (2, 100 * 200))
    network = bigmlcd.read({"source": ends[0], "target": ends[1]}, shard_size=200)
    assert bigmlcd.info(network)["n_shards"] >= 190
    # Both ends of 100 pieces' edges go to 4 ranges at each of 3 levels, then to 4 times 2 packs.
    assert sum(counts) < 100 * 2 * (3 * 4 + 4 * 2)


@given(st.integers(0, 3000), st.integers(1, 62), st.integers(0, 99))
def test_keys_are_sorted_stably(size, bits, seed):
    random = np.random.default_rng(seed)
    keys = random.integers(0, 2**bits, size) >> random.integers(0, bits, size)
    order, weights = np.argsort(keys, kind="stable"), np.arange(size, dtype=float)
    expected = keys[order]
    sort_entries(keys, weights)
    assert np.array_equal(keys, expected)
    assert np.array_equal(weights, order)


@pytest.mark.parametrize("kind", ["plain", "text and weights"])
def test_memory_and_scratch_stay_within_the_plan(tmp_path, kind):
    n_rows, random = 3_000_000 if kind == "plain" else 1_200_000, np.random.default_rng(0)
    edges = pd.DataFrame(random.integers(0, n_rows // 20, (n_rows, 2)), None, ["source", "target"])
    if kind != "plain":
        edges = ("user " + edges.astype(str)).assign(weight=random.random(n_rows))
    edges["layer"] = random.integers(0, 4, n_rows)
    edges.to_parquet(tmp_path / "e.parquet", row_group_size=2**16)
    bigmlcd.read(edges[:200_000])  # Compiling is no part of the plan.
    memory, scratch, planned, _ = measure_peaks(
        "import_network", tmp_path / "e.parquet", tmp_path / "n", memory="420MB", scratch=tmp_path
    )
    assert memory < 420e6
    assert planned / 3 < scratch <= planned
    assert kind != "plain" or planned < 20 * n_rows
