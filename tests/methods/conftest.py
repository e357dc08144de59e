import pytest

from tests.support import stream_everything


@pytest.fixture
def streamed(monkeypatch):
    stream_everything(monkeypatch)
