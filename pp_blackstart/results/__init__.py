"""Turns the stages of a plan into its tables, its summary and its switching order."""
