"""Ranković's pair of FitzHugh-Nagumo neurons with delayed chemical coupling."""

from ddestab.papers.claims import Paper
from ddestab.papers.rankovic import (
    any_delay,
    critical_delays,
    cycles,
    hopf,
    long_runs,
    no_delay,
    other_states,
    time_domain,
)
from ddestab.papers.rankovic.figures import figure
from ddestab.papers.rankovic.study import Study

PAPER = Paper(
    'Ranković, "Bifurcations of FitzHugh-Nagumo excitable systems with chemical delayed coupling"',
    ("rankovic",),
    Study,
    [
        check
        for part in (no_delay, hopf, other_states, cycles, critical_delays, time_domain, long_runs, any_delay)
        for check in part.claim.checks
    ],
    figure.figures,
)
