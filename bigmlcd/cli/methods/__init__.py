"""Each method's own options, and its lines in the summary that `detect` prints."""
