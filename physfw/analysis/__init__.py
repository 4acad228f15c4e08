"""Analyses that answer design questions about any model."""
