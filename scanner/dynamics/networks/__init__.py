"""Follow the orbits of a large system, such as a network, with a few tangents and no Jacobian.

This runs on the host, round a compiled loop.
"""
