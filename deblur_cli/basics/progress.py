"""Turning stages and their steps into one share of the work that is done, which never falls."""

import threading
from collections.abc import Callable

Span = tuple[float, float]
# The share of a channel's time at which each stage starts, roughly.
STAGES = {
    "finding defects": 0.0,
    "choosing the kernel": 0.05,
    "choosing the smoothing": 0.4,
    "solving": 0.55,
    "checking the result": 0.93,
}


def part_of(span: Span, start: float, stop: float) -> Span:
    return span[0] + start * (span[1] - span[0]), span[0] + stop * (span[1] - span[0])


class Tracker:
    """`show` gets the share that is done, and the name of the stage. Steps may come from any thread."""

    def __init__(self, show: Callable[[float, str], object]) -> None:
        self._show, self._lock = show, threading.Lock()
        self._done, self._name = 0.0, ""
        self._channel: Span = (0.0, 1.0)
        self._stage: Span = (0.0, 0.0)

    def enter_channel(self, span: Span) -> None:
        self._channel = span

    def announce(self, name: str) -> None:
        """Start one of `STAGES`, or name a part of the current one."""
        if name in STAGES:
            stop = min((start for start in STAGES.values() if start > STAGES[name]), default=1)
            self._stage = part_of(self._channel, STAGES[name], stop)
        self._name = name
        self.step(0, 1)

    def step(self, done: int, total: int) -> None:
        with self._lock:
            self._done = max(self._done, part_of(self._stage, done / total, 1)[0])
            self._show(self._done, self._name)
