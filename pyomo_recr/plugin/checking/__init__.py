"""A model's conditions as they are written, at any values of its variables. Nothing here solves or translates."""
