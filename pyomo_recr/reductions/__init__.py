"""Changes of a problem's form, each with its inverse."""
