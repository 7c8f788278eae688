"""Users' names on a terminal. A file's name may hold control codes."""

import textwrap

WIDTH = 100


def printable(line: str) -> str:
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in line)


def wrapped(remark: str) -> list[str]:
    """Its lines. No path is broken, so that it can be copied."""
    return textwrap.wrap(
        printable(remark),
        WIDTH,
        subsequent_indent="  ",
        break_long_words=False,
        break_on_hyphens=False,
    )
