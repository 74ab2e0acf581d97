"""Make a map from a Python function, and provide what holds its trace against it."""
