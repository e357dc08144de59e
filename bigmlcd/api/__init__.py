"""The public functions. `bigmlcd` exports them, and the command line is a shell over them."""
