"""Analyse the uniform states of a network."""
