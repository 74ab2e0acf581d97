"""Compute the normal forms of bifurcations."""
