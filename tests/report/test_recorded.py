"""A URL in a result's summary is opened only when the caller gives it."""

import json
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

import bigmlcd
from tests.report.support import page_of
from tests.support import planted

READING = {"columns": "source=x,target=y,layer=layer"}


@pytest.fixture
def served(tmp_path):
    """Serve the input of the result in `tmp_path`. Yield its folder's URL, and the requests."""
    edges = planted()[0].rename(columns={"source": "x", "target": "y"})
    edges.to_csv(tmp_path / "edges.csv", index=False)
    bigmlcd.detect(tmp_path / "edges.csv", output=tmp_path / "result", **READING)
    requests = []

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            requests.append(self.path)

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}", requests
        server.shutdown()


def record(folder, **changes):
    path = folder / "result" / "summary.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


@pytest.mark.parametrize("place", ["input", "chain", "list", "nodes", "store"])
def test_no_url_is_followed(tmp_path, served, place, caplog):
    (url, requests), result = served, tmp_path / "result"
    if place == "store":
        bigmlcd.import_network(tmp_path / "edges.csv", store := tmp_path / "net.zarr", **READING)
        manifest = json.loads((store / "zarr.json").read_text())
        manifest["attributes"]["bigmlcd"]["names"][0]["path"] = f"x::{url}/names"
        (store / "zarr.json").write_text(json.dumps(manifest))
    changes = {
        "input": {"input": f"{url}/edges.csv"},
        "chain": {"input": f"simplecache::{url}/edges.csv"},
        "list": {"input": [f"{url}/edges.csv"]},
        "nodes": {"reading": READING | {"nodes": f"{url}/edges.csv"}},
        "store": {"input": str(tmp_path / "net.zarr"), "reading": {}},
    }
    record(tmp_path, **changes[place])
    assert "z_score" not in bigmlcd.analyse(result, "nodes").column_names
    with pytest.raises(bigmlcd.InputError, match="needs edges"):
        bigmlcd.plot(result, "connections")
    if place == "input":
        assert "The network is at a URL, which was not opened." in page_of(result, tmp_path)
        assert f"give --network {url}/edges.csv" in caplog.text
    assert not requests


def test_a_url_that_is_given_is_read_as_it_was_recorded(tmp_path):
    edges = planted()[0].rename(columns={"source": "x", "target": "y"})
    edges.to_csv(url := f"memory://{tmp_path.name}/edges.csv", index=False)
    result = bigmlcd.detect(url, **READING)
    assert "z_score" not in bigmlcd.analyse(result).column_names
    assert "z_score" in bigmlcd.analyse(result, network=url).column_names
