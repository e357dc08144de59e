"""Tables in any format, and the edges in them."""
