"""Noticing an oscillation that grows and quickens without bound, which would take steps for ever."""

from __future__ import annotations

_FIRST_STEPS = 4000
_STRIKES = 4
_MOST_STEPS_LEFT = 1e7


class Runaway:
    """Each time that the number of steps has doubled, it is a strike if the size is up and the pace is down."""

    def __init__(self, time: float) -> None:
        self.time, self.steps, self.pace = time, 0, 0.0
        self.size = self.largest = 0.0
        self.strikes = 0

    def is_hopeless(self, time: float, steps: int, size: float, end: float) -> bool:
        self.largest = max(self.largest, size)
        if steps < max(2 * self.steps, _FIRST_STEPS):
            return False
        pace = (time - self.time) / (steps - self.steps)
        self.strikes = self.strikes + 1 if pace < 0.75 * self.pace and self.largest > 1.2 * self.size else 0
        self.time, self.steps, self.pace, self.size = time, steps, pace, self.largest
        return self.strikes >= _STRIKES and end - time > _MOST_STEPS_LEFT * pace
