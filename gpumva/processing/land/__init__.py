"""Processing for surveys on land."""
