"""The figures' common look. Series differ by marker and line as well as by colour."""

import io
import math
import textwrap
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, ParamSpec

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from zipbridge.columns import label_of
from zipbridge.errors import DataError
from zipbridge.imputation.methods import LABELS
from zipbridge.panel.overview import time_labels

Arguments = ParamSpec("Arguments")

# Okabe and Ito's colours, which stay distinct under colour blindness.
BLUE, ORANGE, GREEN, GREY, BLACK, PINK, PALE = (
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#777777",
    "#000000",
    "#cc79a7",
    "#c9dcec",
)
_SERIES = (
    (BLUE, "o", "-"), (ORANGE, "s", "--"), (GREEN, "^", "-."), (GREY, "x", ":"), (BLACK, "D", ":"), (PINK, "v", "--"),
)  # fmt: skip
_PLACES = {"em": 0, "mode": 1, "joint": 2, "zero": 3, "observed": 3, "complete": 4, "published": 4, "mi": 5}
_WIDTH = 6.9
_MANY_TIMES = 40
_MOST_LINES = 5
_SETTINGS: dict[Any, Any] = {
    "font.size": 8.5,
    "axes.titlesize": 8.5,
    "axes.titley": 1.0,  # or matplotlib measures every label again to place each title
    "figure.labelsize": 8.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "text.parse_math": False,  # a label may hold $
    "text.usetex": False,
}


class _Shown(Figure):
    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=110)
        return buffer.getvalue()


def styled(draw: Callable[Arguments, Figure]) -> Callable[Arguments, Figure]:
    @wraps(draw)
    def call(*arguments: Arguments.args, **options: Arguments.kwargs) -> Figure:
        with matplotlib.rc_context(_SETTINGS):
            return draw(*arguments, **options)

    return call


def expect(value: object, kind: Any, maker: str) -> None:
    if not isinstance(value, kind):
        raise DataError(f"This plot takes the result of {maker}, not {type(value).__name__}.")


def panels(count: int, height: float, across: int = 4, **shared: Any) -> tuple[Figure, list[Axes]]:
    """`height` is that of a row, in inches; the whole never outgrows a page."""
    across = min(across, count)
    rows = math.ceil(count / across)
    figure = _Shown((_WIDTH, min(height * rows + 0.6, 8.6)), layout="constrained")
    axes = list(figure.subplots(rows, across, squeeze=False, **shared).flat)
    for place in range(count, len(axes)):
        axes[place].remove()
        axes[place - across].tick_params(labelbottom=True)
    for panel in axes[:count]:
        panel.grid(axis="y", color="#e6e9ec")
    return figure, axes[:count]


def series(which: str | int) -> dict[str, Any]:
    """The look of a method, by name, or of any other series, by position."""
    colour, marker, line = _SERIES[(_PLACES[which] if isinstance(which, str) else which) % len(_SERIES)]
    look = {"color": colour, "marker": marker, "linestyle": line}
    return look | {"label": LABELS.get(which, which.capitalize())} if isinstance(which, str) else look


def legend(figure: Figure) -> None:
    """One legend above all the panels, in place of any earlier one."""
    figure.legends.clear()
    entries = {
        label: handle for panel in figure.axes for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    if entries:
        across = len(entries) if len(entries) <= 4 else 3
        figure.legend(
            entries.values(),
            entries,
            loc="outside upper center",
            ncols=across,
            handlelength=3,
            frameon=False,
            fontsize=8.5,
        )


def wrapped(label: object, width: int = 30) -> str:
    """On as many lines as it needs. Only a label that would crowd out the figure itself is cut."""
    return textwrap.fill(" ".join(label_of(label).split()), width, max_lines=_MOST_LINES, placeholder="…")


def jitter(size: int) -> np.ndarray:
    """From −1 to 1, evenly and without a random number."""
    return 2 * (np.arange(size) * (5**0.5 - 1) / 2 % 1) - 1


def thin_out(panel: Axes, times: int) -> None:
    """Markers would hide a long series."""
    for line in panel.lines if times > _MANY_TIMES else ():
        line.set(markersize=1, linewidth=min(line.get_linewidth(), 0.9))


def mark_lone_points(lines: Sequence[Line2D]) -> None:
    """A point between two gaps has no line to show it. The others need no marker."""
    for line in lines:
        drawn = np.pad(np.isfinite(np.asarray(line.get_ydata(), float)), 1)
        line.set_markevery(drawn[1:-1] & ~drawn[:-2] & ~drawn[2:])


def label_times(panel: Axes, times: Sequence[Any], room: int, every: bool = False) -> None:
    """Times stand at 0, 1, ...; `room` is about how many characters fit along the axis. Groups need `every` label."""
    labels = [wrapped(label, 16) for label in time_labels(times)]
    if len(times) > _MANY_TIMES and all(isinstance(time, str) and ":" in time for time in times):
        years, starts = np.unique([time.partition(":")[0] for time in times], return_index=True)  # of year:month
        order = np.argsort(starts)[:: math.ceil(len(years) * (max(map(len, years)) + 3) / room)]
        panel.set_xticks(starts[order], years[order])
        return
    longest = max(len(line) for label in labels for line in label.split("\n")) + 1
    slanted = (longest > 4 or every) and longest * len(labels) > room
    places = np.arange(0, len(labels), 1 if every else math.ceil(len(labels) * (4 if slanted else longest) / room))
    turn: dict[str, Any] = (
        {"rotation": 90 if 4 * len(places) > room else 35, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
    )
    panel.set_xticks(places, [labels[place] for place in places], **turn)
