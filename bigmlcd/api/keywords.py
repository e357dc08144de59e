"""Typed keywords that several public functions share."""

from bigmlcd.engine.options import EngineKeywords
from bigmlcd.formats.options import ReadKeywords


class InputKeywords(ReadKeywords, EngineKeywords, total=False):
    """Those of any function that takes a network: how to read it, and where to run."""
