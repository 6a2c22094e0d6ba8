"""Pinto and Labouriau's pair of Hodgkin-Huxley neurons with electrical coupling."""

from ddestab.papers.claims import Paper
from ddestab.papers.pinto_labouriau import linear, solutions
from ddestab.papers.pinto_labouriau.figures import figure
from ddestab.papers.study import Study

PAPER = Paper(
    'Pinto and Labouriau, "Two coupled neurons"',
    ("pinto-labouriau", "pinto-labouriau-asymmetric", "hodgkin-huxley"),
    Study,
    [*linear.claim.checks, *solutions.claim.checks],
    figure.figures,
    varied=("I", "k", "tau"),
    ahead=[(linear.curves,), (solutions.weakly_coupled,), (solutions.coexistence,), (solutions.unsynchronised,)],
    maps=(solutions.FATES,),
)
