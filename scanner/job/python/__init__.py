"""Check that a job's Python map is what its trace says."""
