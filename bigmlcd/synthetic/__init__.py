"""Benchmark networks with planted communities."""

NETWORK_FOLDER, TRUTH_FILE = "network.zarr", "truth.parquet"
