"""Layer stripping."""
