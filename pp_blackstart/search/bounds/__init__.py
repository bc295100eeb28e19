"""Upper bounds on the linear model that need no solver."""
