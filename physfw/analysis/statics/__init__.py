"""The balance of forces: equilibria, their branches, and small motions about a state."""
