"""Reads a pandapower net into a `Grid`, reports faults in the input, and keeps the way back to the net's elements."""
