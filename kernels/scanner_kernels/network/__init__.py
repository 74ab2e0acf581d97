"""Step a network of coupled maps with some tangents, at a cost that grows with its nodes and links.

`native.py` and `batched.py` are its two back ends. Both give a `Runner`, as `runner.py` defines it. The first compiles
the program that `program.py` writes, and the second the functions of `arrays.py`.
"""
