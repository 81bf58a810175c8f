"""One translation for each form. Each takes what it knows out of a `Draft`, and adds rows and pairs."""
