"""Find the cycle that an orbit reaches."""
