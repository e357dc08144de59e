"""Building, opening and checking the Zarr shards, and cutting them into blocks."""
