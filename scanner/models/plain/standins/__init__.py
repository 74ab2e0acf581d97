"""Stand in for numbers and arrays, and record on a tape what a function does with them."""
