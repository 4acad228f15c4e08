"""Compiled systems, their runs in time, and results."""
