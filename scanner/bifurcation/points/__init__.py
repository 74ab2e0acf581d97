"""Find fixed points and cycles at one set of parameters, and say what holds at them."""
