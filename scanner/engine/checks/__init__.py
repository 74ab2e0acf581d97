"""Check the cells of a cube against their map, by following some of them again."""
