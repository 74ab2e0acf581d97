"""Define the results of the theory as records, which turn into JSON and back."""
