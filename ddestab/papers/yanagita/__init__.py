"""Yanagita, Ichinomiya and Oyama's pair of excitable FitzHugh-Nagumo elements with repulsive coupling."""

from ddestab.papers.claims import Paper
from ddestab.papers.study import Study
from ddestab.papers.yanagita import cascade, chaos, patterns, rest
from ddestab.papers.yanagita.figures import figure

PAPER = Paper(
    'Yanagita, Ichinomiya and Oyama, "Pair of excitable FitzHugh-Nagumo elements: synchronization, multistability, '
    'and chaos"',
    ("yanagita",),
    Study,
    [check for part in (rest, patterns, cascade, chaos) for check in part.claim.checks],
    figure.figures,
    varied=("K", "tau"),
    ahead=[
        (rest.hopf_branch,),
        *((cascade.doubling, number) for number in (4, 3, 1, 2, 0)),
        (chaos.laminar_phases,),
        (patterns.window_end, 0),
        (chaos.exponents,),
        (patterns.window_end, 1),
        (patterns.long_intervals,),
    ],
    maps=(patterns.PATTERNS, patterns.INTERVALS),
)
