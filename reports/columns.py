"""Rows of text, lined up for a terminal."""

import textwrap
from collections.abc import Sequence

from codedcast.common.terminal import WIDTH, printable, wrapped
from codedcast.reports import wording
from codedcast.reports.comparison import Comparison


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """Labels to the left, and figures to the right."""
    rows = [list(map(printable, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([label.ljust(widths[0]), *map(str.rjust, figures, widths[1:])]).rstrip()
        for label, *figures in rows
    ]


def labelled(heading: str, lines: Sequence[tuple[str, str]]) -> list[str]:
    width = max(len(label) for label, _ in lines)
    wrapper = textwrap.TextWrapper(
        WIDTH, subsequent_indent=" " * (width + 4), break_long_words=False, break_on_hyphens=False
    )
    texts = (wrapper.wrap(printable(f"  {label:{width}}  {text}")) for label, text in lines)
    return [heading, *(line for text in texts for line in text)]


def comparison_lines(comparison: Comparison) -> list[str]:
    lines = [wording.comparison_heading(comparison), *aligned(wording.comparison_rows(comparison))]
    verdict = wrapped(wording.verdict(comparison))
    return [*lines, "", *verdict] if verdict else lines
