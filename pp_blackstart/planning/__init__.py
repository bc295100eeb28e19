"""Grid -> Schedule: the routes that use the search and the models together."""
