"""The frame of a page, and its figures and formulas. A page loads nothing and runs no script."""

from __future__ import annotations

import base64
import platform
import shlex
from collections.abc import Iterable, Sequence
from html import escape
from importlib.metadata import version

import ddestab
from ddestab.markup import element

_LIBRARIES = ("numpy", "scipy", "sympy", "mpmath", "numba", "matplotlib")
_STYLE = """
body { font: 16px/1.5 Georgia, "Times New Roman", serif; color: #1a1a1a; background: #fff;
       max-width: 54rem; margin: 2.5rem auto; padding: 0 1.2rem; overflow-wrap: break-word }
h1 { font-size: 1.7rem; line-height: 1.25; margin-bottom: .3rem }
h2 { font-size: 1.2rem; margin-top: 2.2rem; border-bottom: 1px solid #ccc }
h3 { font-size: 1rem; margin: 1.2rem 0 .2rem }
pre { font: 13px/1.45 ui-monospace, Menlo, Consolas, monospace; background: #f5f5f2; padding: .7rem .9rem;
      white-space: pre-wrap; overflow-wrap: anywhere }
table { border-collapse: collapse; font-size: .88rem; font-variant-numeric: tabular-nums lining-nums; margin: .6rem 0 }
th, td { text-align: left; vertical-align: top; padding: .2rem 1.1rem .2rem 0; border-bottom: 1px solid #e4e4e4 }
th { border-color: #888 }
figure { margin: 1.2rem 0; break-inside: avoid }
img { display: block; width: 100%; max-width: 42rem; margin: auto }
figcaption, .aside { color: #555; font-size: .9rem }
figcaption { text-align: center }
math { font-size: 1.05rem; margin: .5rem 0; math-style: normal }
.scroll { overflow-x: auto; padding: .15rem 0 }
.verdict { font-size: 1.1rem; border-left: 4px solid #0072b2; padding: .3rem .9rem; background: #f2f7fb }
.obstacle { border-left: 4px solid #d55e00; padding: .3rem .9rem; background: #fdf4ee }
.confirmed, .corrected, .not-reproduced, .failed { font-weight: bold; white-space: nowrap }
.confirmed { color: #00684c } .corrected { color: #005b8f }
.not-reproduced { color: #805800 } .failed { color: #b03000 }
"""


def versions() -> dict[str, str]:
    return {"ddestab": ddestab.__version__, "Python": platform.python_version(), **{n: version(n) for n in _LIBRARIES}}


def page(title: str, body: Iterable[str], command: Sequence[str]) -> str:
    """`body` is HTML. The page ends with the command and the versions that reproduce it."""
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    parts = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"{element('title', title)}<style>{_STYLE}</style></head><body>",
        element("h1", title),
        *body,
        element("h2", "To reproduce"),
        element("pre", shlex.join(command)),
        element("p", ", ".join(f"{name} {number}" for name, number in versions().items()), "aside"),
        "</body></html>\n",
    ]
    return "\n".join(parts)


def picture(png: bytes, caption: str) -> str:
    image = f'<img alt="{escape(caption)}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'
    return f"<figure>{image}{element('figcaption', caption)}</figure>"


def mathematics(latex: str) -> str:
    """MathML, which browsers set themselves. The only users' text in our LaTeX is names: letters, digits and _."""
    from latex2mathml.converter import convert

    return (
        f'<div class="scroll">{convert(latex).replace(""" xmlns="http://www.w3.org/1998/Math/MathML" """, " ")}</div>'
    )
