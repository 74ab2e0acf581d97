"""Copy a function with all that it uses, and swap the libraries in the copy."""
