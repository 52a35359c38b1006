"""Processing for surveys at sea."""
