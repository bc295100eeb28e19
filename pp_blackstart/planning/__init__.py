"""Grid -> Schedule: uses the search and the models together, and repairs the result for AC. Knows no pandapower."""
