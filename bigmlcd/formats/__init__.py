"""Files, frames and graphs to Arrow edge batches, and back."""
