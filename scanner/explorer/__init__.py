"""The plane in a browser."""
