import itertools

import numpy as np
import pandas as pd
import pytest

import bigmlcd
from bigmlcd import InputError


def records():
    random, rows = np.random.default_rng(0), []
    for paper in range(60):
        authors = random.choice(40, random.integers(1, 7), replace=False)
        layers = random.choice(["bio", "cs", "math"], random.integers(1, 3), replace=False)
        rows += [(f"p{paper}", f"a{a}", str(layer)) for a in authors for layer in layers]
    return pd.DataFrame(rows, columns=["paper", "author", "layer"]).sample(frac=1, random_state=0)


@pytest.mark.parametrize("rows_in_a_piece", [40, 10_000])
def test_weights_follow_the_paper(monkeypatch, tmp_path, caplog, rows_in_a_piece):
    monkeypatch.setattr("bigmlcd.formats.derived.authorship.piece_rows", lambda _: rows_in_a_piece)
    pd.concat([records(), records()[:9]]).to_csv(tmp_path / "papers.csv", index=False)
    edges, n_large = [], 0
    for _, rows in records().groupby("paper"):
        authors, layers = rows.author.unique(), rows.layer.unique()
        n_large += len(authors) > 5
        for layer, pair in itertools.product(layers, itertools.combinations(authors, 2)):
            edges += [(layer, *pair, 1 / (len(layers) * (len(authors) - 1)))] * (len(authors) <= 5)
    edges = pd.DataFrame(edges, columns=["layer", "source", "target", "weight"])

    network = bigmlcd.read(tmp_path / "papers.csv", format="authorship", max_authors=5)
    assert network.layers == records().layer.unique().tolist()
    assert (
        bigmlcd.info(network)["row_counts"]["papers with more than 5 authors left out"] == n_large
    )
    assert f"Left out {n_large} papers" in caplog.text
    table = bigmlcd.detect(edges).to_arrow()
    ours, expected = bigmlcd.score(network, table), bigmlcd.score(edges, table)
    for key in ("n_edges", "modularity", "codelength"):
        assert ours[key] == pytest.approx(expected[key])


def test_on_workers(client, tmp_path):
    store = bigmlcd.import_network(records(), tmp_path / "net", format="authorship", client=client)
    assert (
        bigmlcd.info(store)["fingerprint"]
        == bigmlcd.info(records(), format="authorship")["fingerprint"]
    )


def test_bad_records():
    with pytest.raises(InputError, match="but no author"):
        bigmlcd.read(records().rename(columns={"author": "who"}), format="authorship")
    with pytest.raises(InputError, match="no paper with 2 to 100 authors"):
        bigmlcd.read(records().drop_duplicates("paper"), format="authorship")
