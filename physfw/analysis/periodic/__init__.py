"""Periodic motion: orbits, and their stability."""
