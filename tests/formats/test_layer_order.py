import pandas as pd
import polars as pl
import pytest

import bigmlcd
from bigmlcd.store.format.layers import order_layers
from tests.formats.support import warnings_in

SEQUENCES = """
wave1 | Wave 2 | wave10
t-2 | t-1 | t0 | t+1
wave-1 | wave-2 | wave-10
E9.5 | E10.5 | E11
S1E2 | S1E10 | S2E1
1st | 2nd | 10th
phase one | phase two | phase three
Feb | April | Sept | Dec
calls_Dec_2023 | calls_Jan_2024 | calls_Feb_2024
Q4 2023 | Q1 2024 | Q2 2024
4Q23 | 1Q24 | 2Q24
Q4-23 | Q1-24 | Q2-24
2024-W2 | 2024-W10 | 2025-W1
W52 2023 | W1 2024 | W10 2024
spring 2023 | fall 2023 | spring 2024
1998-99 | 1999-00 | 2000-01
29 Dec 2023 - 4 Jan 2024 | 5 Jan 2024 - 11 Jan 2024 | 2 Feb 2024 - 8 Feb 2024
Oct-Dec 2023 | Jan-Mar 2024 | Apr-Jun 2024
(0, 5] | (5, 10] | (10, 15]
<18 | 18-24 | 65+
8am | 12pm | 1:30pm
30min | 2h | 1 day | 10 days
"""


@pytest.mark.parametrize("sequence", SEQUENCES.strip().splitlines())
def test_layers_are_ordered_as_a_person_would(sequence):
    names = sequence.split(" | ")
    assert order_layers(names[::-1], [], None) == names
    assert order_layers(sorted(names), [], None) == names


@pytest.mark.parametrize("names", [["work", "home"], ["Nov", "Dec", "Jan"], ["b2", "a1", "c"]])
def test_other_layers_stay_in_order_of_appearance(names):
    assert order_layers(names, [], None) == names


def chain(layers):
    return {"layer": layers, "source": [1] * len(layers), "target": [2] * len(layers)}


def test_ordered_categories_keep_their_order(tmp_path):
    stages, given = ["early", "mid", "late"], ["late", "early"]
    frame = pd.DataFrame(chain(pd.Categorical(given, stages, ordered=True)))
    frame.to_parquet(tmp_path / "e.parquet")
    enum = pl.DataFrame(chain(pl.Series(given, dtype=pl.Enum(stages))))
    for source in (frame, tmp_path / "e.parquet", enum):
        assert bigmlcd.read(source).layers == ["early", "late"]


@pytest.mark.parametrize(
    ("layers", "options", "shown", "n_warnings"),
    [
        (["t10", "t2"], {}, "t2 < t10", 0),
        (["work", "home"], {}, "work < home", 1),
        (["work", "home"], {"layer_order": "home,work"}, "home < work", 0),
    ],
)
def test_ordinal_coupling_shows_its_order(said, tmp_path, layers, options, shown, n_warnings):
    bigmlcd.import_network(chain(layers), tmp_path / "net", **options)
    bigmlcd.detect(tmp_path / "net", coupling="ordinal", trials=2)
    assert said.text.count(shown) == 1
    assert len(warnings_in(said)) == n_warnings
