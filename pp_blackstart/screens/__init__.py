"""Screens: quick estimates of what a power flow does not show, namely protection, earthing, inrush and frequency."""
