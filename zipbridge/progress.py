"""Messages and progress on standard error. Progress is a bar in a terminal, an occasional line elsewhere."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from zipbridge.errors import Caution

_SECONDS_BETWEEN_LINES = 10


def say(*lines: str) -> None:
    for line in lines:
        print(f"Warning: {line}" if isinstance(line, Caution) else line, file=sys.stderr, flush=True)


@contextmanager
def progress(label: str, total: float, show: bool = True) -> Iterator[Callable[[float], None]]:
    """Yields a function to call with each amount of work done."""
    if not show:
        yield lambda amount: None
    elif sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), speed_estimate_period=3600) as bar:
            task = bar.add_task(label, total=total)
            yield lambda amount: bar.advance(task, amount)
    else:
        yield _Lines(label, total)


class _Lines:
    def __init__(self, label: str, total: float) -> None:
        self.label, self.total, self.done = label, total, 0.0
        self.started = self.said = time.monotonic()

    def __call__(self, amount: float) -> None:
        self.done += amount
        now = time.monotonic()
        if now - self.said >= _SECONDS_BETWEEN_LINES and 0 < self.done < self.total:
            self.said = now
            left = timedelta(seconds=round((now - self.started) * (self.total / self.done - 1)))
            say(f"{self.label}: {self.done / self.total:.0%}, about {left} remaining")
