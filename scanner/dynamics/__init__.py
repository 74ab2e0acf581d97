"""What an orbit does in the long run. docs/methods.md explains the rules that are applied here."""
