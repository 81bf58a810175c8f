"""Puts names and lists into sentences, safely for any terminal."""

import sys

LONGEST_NAME = 200


def harmless(name: str) -> str:
    """The name with control characters, direction marks and the like written as escapes."""
    if len(name) > LONGEST_NAME:
        name = f"{name[: LONGEST_NAME // 2]}...{name[-LONGEST_NAME // 2 :]}"
    return name if name.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in name)


def quote(name: str) -> str:
    return f"`{harmless(name)}`"


def printable(text: str) -> str:
    """The text with what standard output cannot encode written as escapes."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listing(phrases: list[str], most: int = 5) -> str:
    """ "a, b and c", or "a, b and 7 more"."""
    if len(phrases) > most + 1:
        phrases = [*phrases[:most], f"{len(phrases) - most:,} more"]
    return " and ".join(filter(None, [", ".join(phrases[:-1]), *phrases[-1:]]))
