"""The HTML report, and the drawing data (the scene) that it shares with the plots. Both need only a plan's record."""
