"""Benchmarks: each runs bigmlcd beside a peer. Start them with `python -m benchmarks`."""
