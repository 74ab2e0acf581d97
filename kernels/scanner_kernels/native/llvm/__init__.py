"""Write a program in LLVM's language."""
