"""What several tests and benchmarks share: independent references, generated maps, and stand-ins for hardware."""
