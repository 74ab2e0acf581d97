"""Make the map of a Python function whose states are arrays."""
