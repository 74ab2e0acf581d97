"""Couple the nodes of a network."""
