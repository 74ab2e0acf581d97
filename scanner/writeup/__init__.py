"""The whole study of a map, as `scanner report` writes it."""
