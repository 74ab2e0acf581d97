"""Draw each kind of panel."""
