"""Multilayer modularity by local moves, refinement and coarsening (Traag et al. 2019)."""
