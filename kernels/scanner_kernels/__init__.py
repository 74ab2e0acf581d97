"""Compile a function of one cell for many cells.

A map's step is traced once into a graph (`tracing`), which is evaluated inside the `stages`. A stage then goes to the
back end `native` or `xla`. Nothing here knows of regimes, files or the console.
"""
