"""Compiling: from a straight-line program to kernels that can be called by address."""
