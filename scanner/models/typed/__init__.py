"""Make maps from typed equations, which include those of the library."""
