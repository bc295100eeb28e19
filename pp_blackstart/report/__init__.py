"""Plots and the HTML page, made from a plan's record alone."""
