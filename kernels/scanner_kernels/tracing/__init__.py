"""Trace one step of a map into a graph, rewrite that graph, and read the map's properties from it."""
