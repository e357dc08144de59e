import numpy as np
import pandas as pd
import pytest

import bigmlcd
from tests.report.support import HUB, LAYERS
from tests.support import planted


@pytest.fixture(scope="session")
def odd(tmp_path_factory):
    """A folder with edges, a result and a page, whose names mean something to HTML or TeX."""
    folder = tmp_path_factory.mktemp("odd")
    spokes = pd.DataFrame({"layer": 0, "source": 0, "target": range(4, 120, 4)})
    names = {"0": HUB, "1": "Zoë", "2": "__proto__"}
    edges = pd.concat([planted()[0], spokes]).astype(str)
    edges = edges.replace(dict.fromkeys(("source", "target"), names))
    edges["layer"] = np.array(LAYERS)[edges.layer.astype(int)]
    edges.to_csv(folder / "edges.csv", index=False)
    result = bigmlcd.detect(folder / "edges.csv", coupling="ordinal", output=folder / "result")
    bigmlcd.write_report(result, folder / "page.html", network=folder / "edges.csv")
    return folder
