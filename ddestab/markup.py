"""Pieces of HTML for reports and notebooks. Whatever is given as text is escaped."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Sequence
from html import escape
from itertools import islice
from typing import Any


def element(tag: str, text: object, kind: str = "") -> str:
    opening = f'{tag} class="{escape(kind)}"' if kind else tag
    return f"<{opening}>{escape(str(text))}</{tag}>"


def table(header: Sequence[str], rows: Iterable[Sequence[Any]], most: int = 30) -> str:
    """The first rows, without the columns that are empty."""
    cells = [[_shown(value) for value in row] for row in islice(rows, most + 1)]
    used = [column for column in range(len(header)) if any(row[column] for row in cells)]
    if not used:
        return ""
    head = "".join(element("th", header[column]) for column in used)
    body = "".join(f"<tr>{''.join(element('td', row[column]) for column in used)}</tr>" for row in cells[:most])
    remark = element("p", f"These are the first {most} rows.") * (len(cells) > most)
    return f'<div class="scroll"><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>{remark}'


def _shown(value: Any) -> str:
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        number = float(value) + 0
        return f"{number:.2g}" if abs(number) < 1e-12 else f"{number:.10g}"
    return "" if value is None else str(value)
