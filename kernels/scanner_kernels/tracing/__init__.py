"""Trace one step of a map into a graph, rewrite that graph, and read from it what holds for the map."""
