"""Make a checked job from a file, a cube, a shipped name or the keywords of a call."""
