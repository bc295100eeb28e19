"""The HTML page, and the scene that it shares with the plots. Both are made from a plan's record alone."""
