"""Writes whatever in a model is a choice between linear pieces as rows and pairs, and maps the answer back."""
