"""What a store is on disk."""
