"""Small files modelled on public collections and bug reports, with their right readings."""

import json
import re
from pathlib import Path

import pytest

import bigmlcd
from bigmlcd import InputError
from tests.formats.support import warnings_in

FOLDER = Path(__file__).parents[1] / "fixtures" / "user-files"
CASES = json.loads((FOLDER / "expected.json").read_text())


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_a_file_is_read_rightly(case, said):
    path, options = FOLDER / case["file"], case.get("options", {})
    if "refusal" in case:
        with pytest.raises(InputError, match=case["refusal"]):
            bigmlcd.read(path, **options)
        return
    found = bigmlcd.info(path, **options)
    found["layers"] = [layer["name"] for layer in found["layers"]]
    assert {key: found[key] for key in case["right"]} == case["right"]
    expected = [case["warning"]] if "warning" in case else []
    assert len(warnings := warnings_in(said)) == len(expected), warnings
    assert all(map(re.search, expected, warnings))


def test_tiny_weights_give_the_same_communities():
    summary = bigmlcd.detect(FOLDER / "tiny_weights.csv").summary
    assert (summary["n_communities"], summary["modularity"]) == (2, pytest.approx(5 / 14))
