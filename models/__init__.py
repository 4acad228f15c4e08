"""The systems of five engineering reports, as model files."""
