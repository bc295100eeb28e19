"""Reads the conductors and windings of a pandapower net, for planning with `unbalanced=True`."""
