"""The compiled integration loop: steppers, constraints and events."""
