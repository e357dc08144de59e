"""A toy method, added by the steps in docs/architecture.md: follow your strongest neighbour."""
