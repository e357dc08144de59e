import pytest


@pytest.fixture
def late_gathering(monkeypatch):
    """Keep coarse graphs spread over blocks, as they are in a large network."""
    monkeypatch.setattr("bigmlcd.methods.multilevel.spread.GATHER_SIZE", 0)
