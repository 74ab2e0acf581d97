"""Give a map a clock, and make a map of a flow."""
