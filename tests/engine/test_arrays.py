import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from bigmlcd.kernels.arrays import balanced_cuts, group_by, number_keys, sort_keys
from bigmlcd.kernels.randomness import uniforms

keys = st.one_of(st.lists(st.integers(0, top)) for top in (5, 300, 2**63 - 1)).map(
    lambda values: np.array(values, np.int64)
)


@given(keys)
def test_sorting_is_stable(values):
    ordered, order = sort_keys(values)
    assert order.tolist() == np.argsort(values, kind="stable").tolist()
    assert ordered.tolist() == sorted(values)


@given(keys)
def test_numbering_equals_numpy(values):
    for ours, theirs in zip(
        number_keys(values), np.unique(values, return_inverse=True), strict=True
    ):
        assert ours.tolist() == theirs.tolist()


@given(st.lists(st.integers(0, 6)))
def test_groups_list_their_members_in_order(values):
    indptr, order = group_by(np.array(values, np.int32), 7)
    for group in range(7):
        members = [i for i, value in enumerate(values) if value == group]
        assert order[indptr[group] : indptr[group + 1]].tolist() == members


def test_cuts_balance_the_load():
    loads = np.random.default_rng(0).integers(1, 10, 1000)
    sums = np.add.reduceat(loads, balanced_cuts(loads, 7)[:-1])
    assert len(sums) == 7
    assert np.ptp(sums) < 20


def test_random_numbers_are_uniform_and_follow_the_position():
    values = uniforms(1, np.arange(20_000))
    assert np.abs(np.histogram(values, 10, (0, 1))[0] - 2000).max() < 180
    assert uniforms(1, np.array([17]))[0] == values[17]
    assert abs(np.corrcoef(values, uniforms(2, np.arange(20_000)))[0, 1]) < 0.03
