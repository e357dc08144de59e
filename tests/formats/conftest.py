import logging

import pytest


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr("bigmlcd.formats.sources.piece_rows", lambda _: 50)


@pytest.fixture
def said(caplog):
    """Everything that the user is told."""
    caplog.set_level(logging.INFO, "bigmlcd")
    return caplog


@pytest.fixture
def write(tmp_path):
    def write(name, content):
        (path := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write
