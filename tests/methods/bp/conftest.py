import pytest


@pytest.fixture
def rough_spectra(monkeypatch):
    """Cut the spectral start short, where a test is not about its quality."""
    monkeypatch.setattr("bigmlcd.methods.bp.starts._MOST_PRODUCTS", 8)
