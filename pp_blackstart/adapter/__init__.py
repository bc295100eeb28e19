"""net -> Grid, and the checks of the input."""
