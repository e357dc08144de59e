"""Graphs that coarsen, in one block or spread over many: the ground of every move-based search."""
