"""Writes whatever in a model is a choice between linear pieces as rows and pairs, and maps the answer back.

A form takes what it knows out of the `Builder`, and adds rows and pairs, each with the `Origin` that names it. `either`
says that one of several cases holds. Every auxiliary variable is a maximum or a minimum of affine terms, perhaps times
a binary, so it is recomputed exactly before the last check.
"""
