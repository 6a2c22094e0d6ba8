"""Hanan, Mehta, Moroz and Pouryahya's FitzHugh-Nagumo neurons with all-to-all electrical coupling."""

from ddestab.papers.claims import Paper
from ddestab.papers.hanan import along_g, regions
from ddestab.papers.hanan.figures import figure
from ddestab.papers.hanan.study import Study

PAPER = Paper(
    'Hanan, Mehta, Moroz and Pouryahya, "Stability and bifurcation analysis of coupled FitzHugh-Nagumo oscillators"',
    ("hanan", "hanan-four"),
    Study,
    [*along_g.claim.checks, *regions.claim.checks],
    figure.figures,
    varied=("g", "tau"),
    ahead=[
        (along_g.four_cells,),
        *((regions.cut, name) for name in regions.CUTS),
        *((along_g.three_cells, eps) for eps in (None, *along_g.TIME_SCALES)),
    ],
    maps=regions.SLICES,
)
