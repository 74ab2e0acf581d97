"""Compile a stage to machine code through LLVM, with a cell in each vector lane or in each GPU thread.

The `rules` turn the stage's jaxpr into a program on scalars (`ir`), which is written in LLVM's language (`llvm`) for a
`cpu` or a `gpu`. LLVM approximates and reorders nothing, so a cell's bits are the same for every processor and width.
"""
