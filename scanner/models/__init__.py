"""Maps: built in, typed as equations, or written as Python functions."""
