"""Declaring: models, units, signals, and the terms in which components state physics."""
