"""Read the network of a job: its graph, and what differs from node to node."""
