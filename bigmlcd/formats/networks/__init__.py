"""A file for each tool's network format."""
