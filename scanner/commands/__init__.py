"""What each command does, as a Python function. `scanner.cli` only reads arguments and prints."""
