"""Select from a cube what a panel shows."""
