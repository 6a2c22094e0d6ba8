"""Campbell and Waite's pair of FitzHugh-Nagumo neurons with electrical coupling."""

from ddestab.papers.campbell_waite import attractors, bifurcations, identical, near_identical
from ddestab.papers.campbell_waite.figures import figure
from ddestab.papers.campbell_waite.study import Study
from ddestab.papers.claims import Paper

PAPER = Paper(
    'Campbell and Waite, "Multistability in coupled FitzHugh-Nagumo oscillators"',
    ("campbell-waite", "campbell-waite-unequal-coupling", "campbell-waite-unequal-cells", "campbell-waite-cell"),
    Study,
    [check for part in (identical, near_identical, bifurcations, attractors) for check in part.claim.checks],
    figure.figures,
    varied=("gamma", "tau"),
    ahead=[
        *((attractors.search, panel) for panel in ("6b", "2b", "4a", "2a", "6a", "4b")),
        *((job, variant) for job in (bifurcations.orbit_diagram, bifurcations.curves) for variant in range(3)),
    ],
)
