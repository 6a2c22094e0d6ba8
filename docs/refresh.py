"""Rewrites each paper's page from its heading "Claims" on, from the folder that `ddestab verify all` wrote."""

import json
import sys
from importlib import import_module
from pathlib import Path

from PIL import Image

import ddestab as dd
from ddestab.papers.registry import PAPERS

DOCS, RESULTS = Path(__file__).parent, Path(sys.argv[1])


def shrink(source, name):
    image = Image.open(source).convert("RGB")
    image.thumbnail((900, 900), Image.Resampling.LANCZOS)
    image.quantize(64, Image.Quantize.FASTOCTREE).save(DOCS / "figures" / name, optimize=True)


def cell(text):
    return text.replace("|", "\\|").replace("*", "\\*")


for paper in PAPERS:
    claims, page = json.loads((RESULTS / paper / "claims.json").read_text())["claims"], DOCS / "papers" / f"{paper}.md"
    lines = ["## Claims", "", "| claim | place | statement | status |", "|---|---|---|---|"]
    lines += [f"| `{c['name']}` | {c['place']} | {cell(c['statement'])} | {c['status']} |" for c in claims]
    lines += ["", "## What differs", "", "`ddestab verify` prints the evidence for the other claims too.", ""]
    lines += [f"- `{c['name']}`. {cell(c['evidence'])}" for c in claims if c["status"] != "confirmed"]
    lines += ["", "## Figures"]
    for figure in import_module(f"ddestab.papers.{paper.replace('-', '_')}").PAPER.figures:
        shrink(RESULTS / paper / f"{figure.name}.png", name := f"{paper}-{figure.name}.png")
        lines += ["", figure.caption, "", f"![{figure.name}](../figures/{name})"]
    page.write_text(page.read_text().partition("## Claims")[0] + "\n".join(lines) + "\n")

dd.chart(dd.load("rankovic"), x=("tau", 0, 60), y=("c", 0.5, 1)).save(RESULTS / "chart.png")
shrink(RESULTS / "chart.png", "chart.png")
