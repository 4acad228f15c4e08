"""Contact between shapes: its laws, and the geometry of each pair."""
