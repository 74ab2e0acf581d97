"""Read the links of a graph that has no name: from a file, from a job, or from an object of Python's."""
