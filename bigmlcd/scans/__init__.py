"""Grids of parameters, their stability, and the folder that holds them."""
