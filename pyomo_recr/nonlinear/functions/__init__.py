"""Values and sparse derivatives of many expressions at once, in array operations."""
