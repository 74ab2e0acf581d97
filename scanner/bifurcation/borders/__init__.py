"""Handle piecewise maps, whose cycles can collide with the borders between their pieces."""
