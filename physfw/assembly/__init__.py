"""Assembling: from the terms of a model to a straight-line program of its equations."""
