"""Processing for any survey."""
