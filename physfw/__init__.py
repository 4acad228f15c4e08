"""Declarative multibody and multi-physics models, run as native code."""
