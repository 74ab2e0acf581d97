"""The native back end: a stage's jaxpr is taken apart into scalars, and those become LLVM's vectors or threads.

No operation is approximated or reordered by LLVM, so a cell's bits are the same for every processor and width.
"""
