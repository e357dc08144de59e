"""Tables of what a result's nodes and communities are like: `bigmlcd.analyse`."""
