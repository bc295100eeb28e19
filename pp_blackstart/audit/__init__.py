"""Auditing a switching list that a person wrote."""
