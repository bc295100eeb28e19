"""A plan as the planners hold it: trees of nodes, over all periods at once."""
