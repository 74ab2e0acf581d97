"""Do the algebra. Only the process that runs SymPy imports these modules, and `steps` is its entry."""
