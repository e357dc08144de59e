"""A store cut up for a run."""
