"""Stages -> the tables and the summary of a plan."""
