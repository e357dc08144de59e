"""Multilayer Extraction: overlapping communities, each with its own layers, and background."""
