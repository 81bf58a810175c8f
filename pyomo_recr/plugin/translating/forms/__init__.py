"""One translation for each form. Each takes what it knows out of a `Builder`, and adds rows and pairs."""
