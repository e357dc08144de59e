"""Gradient flows of modularity, solved by the MBO scheme."""
