"""Follow the orbits of a large system, such as a network, with a few tangents and no Jacobian.

This code runs on the host, and calls a compiled loop. Every array has the cell axis last.
"""
