"""Building the wheel. Nothing here is used after installation."""
