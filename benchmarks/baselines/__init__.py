"""The other ways to get an exponent plane. Each module has `prepare(workload)`, which returns a function of the two
parameters' values in each cell that returns the exponents as (cell, exponent)."""
