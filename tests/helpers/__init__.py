"""Nets, independent checks and tools that several tests share."""
