"""Multilayer modularity belief propagation."""
