"""The expression graph on which equations are assembled, and the passes over it."""
