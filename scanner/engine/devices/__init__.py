"""Find the devices, check them, and choose where a scan runs."""
