"""net -> Grid, what is wrong with the input, and the way back to the net's elements."""
