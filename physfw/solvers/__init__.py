"""Solving in time: steppers, events and results."""
