"""Tables of results, as plain text and as HTML."""

import html
from collections.abc import Sequence
from dataclasses import dataclass

from coulombkit.core.text import printable


@dataclass(frozen=True)
class Table:
    """Cells are shown with `str`, and always as text. `notes` are sentences below the rows."""

    title: str
    rows: Sequence[Sequence[object]]
    header: Sequence[str] = ()
    notes: Sequence[str] = ()

    def text(self) -> str:
        cells = [[printable(str(cell)) for cell in row] for row in (self.header, *self.rows) if row]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        if self.header:
            cells.insert(1, ["-" * width for width in widths])
        body = ["   ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
        lines = [f"  {line}" for line in (*body, *map(printable, self.notes))]
        return "\n".join([printable(self.title), *lines] if self.title else lines)

    def html(self) -> str:
        def wrap(tag: str, items: Sequence[object]) -> str:
            return "".join(f"<{tag}>{html.escape(printable(str(item)))}</{tag}>" for item in items)

        rows = [wrap("th", self.header), *(wrap("td", row) for row in self.rows)]
        body = "".join(f"<tr>{row}</tr>" for row in rows if row)
        # These classes keep MathJax from typesetting a label that has dollar signs.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<table>{wrap('caption', [self.title])}{body}</table>{wrap('p', self.notes)}</div>"
        )
