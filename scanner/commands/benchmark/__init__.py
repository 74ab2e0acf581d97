"""Check each device against the CPU, and time it."""
