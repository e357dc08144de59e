import pytest


@pytest.fixture
def rough_spectra(monkeypatch):
    """Cut the spectral start short, where a test is not about its quality."""
    monkeypatch.setattr("bigmlcd.methods.bp.tuning.MOST_PRODUCTS", 8)


@pytest.fixture
def one_search(monkeypatch):
    """Treat a small network as a large one: search once, with the hidden edges left out."""
    monkeypatch.setattr("bigmlcd.methods.bp.tuning.HARMLESS_HIDDEN_SHARE", 1)
    monkeypatch.setattr("bigmlcd.methods.bp.tuning.FEWEST_EDGES_OF_A_LARGE_SEARCH", 0)


@pytest.fixture
def no_verdict(monkeypatch):
    """The verdict is tested elsewhere, and on tiny networks it takes most of the time."""
    monkeypatch.setattr("bigmlcd.methods.bp.significance._repeat", lambda *_: [])
