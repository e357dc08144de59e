"""Building a store: naming, sorting and appending."""
