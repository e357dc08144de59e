"""Job files and nightly runs."""
