"""Follow the cells of any kind of system on one device."""
