"""The single-imputation methods behind one signature, and the checking of their options."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from zipbridge.columns import label_of
from zipbridge.errors import DataError, check_choice, check_whole, listing
from zipbridge.imputation.baselines import fill_mode, fill_zero
from zipbridge.imputation.grid import Filled, Grid
from zipbridge.imputation.joint import predict
from zipbridge.imputation.paper import em
from zipbridge.model.families import BETA, FAMILIES

METHODS = ("em", "joint", "mode")
LABELS = {
    "em": "Paper's algorithm",
    "joint": "Joint model",
    "mode": "Subject's mode",
    "zero": "Always 0",
    "complete": "Complete data",
    "observed": "Observed cells only",
    "mi": "Multiple imputation",
}
STEP_LABELS = {"history": LABELS["em"], "mixed": "Mixed steps", "gee": "GEE steps"}


def fill(method: str, grid: Grid, options: em.Options, rng: np.random.Generator) -> Filled:
    """Run one of METHODS, or the baseline "zero"."""
    if method == "em":
        return em.fill(grid, options)
    if method == "joint":
        return predict.fill(grid, rng).filled
    return fill_mode(grid) if method == "mode" else fill_zero(grid)


def label(method: str, options: em.Options) -> str:
    """The method's name in words."""
    if method == "mode" and options.family == BETA.name:
        return "Subject's median"
    return STEP_LABELS[options.steps] if method == "em" else LABELS[method]


def em_options(times: pd.Index, methods: Sequence[str], **given: Any) -> em.Options:
    """The user's options for the paper's algorithm, checked, with `history` turned into positions."""
    defaults = vars(em.Options())
    if unknown := [name for name in given if name not in defaults]:
        raise DataError(f"Unknown option {unknown[0]!r}. The paper's algorithm takes: {listing(defaults)}.")
    changed = [name for name in given if given[name] != defaults[name]]
    if given.get("family") == BETA.name:  # it says what the response is, which every method must know
        changed.remove("family")
    if "em" not in methods and changed:
        raise DataError(f"{listing(changed)}: only method 'em' has this option. Leave it out, or use that method.")
    chosen = defaults | given
    if not isinstance(chosen["threshold"], Real) or not 0 < float(chosen["threshold"]) <= 1:
        raise DataError(f"threshold must be a probability above 0, such as 0.5, not {chosen['threshold']!r}.")
    check_choice("rounding", chosen["rounding"], ("nearest", "floor"))
    check_choice("support", chosen["support"], ("paper", "full"))
    check_choice("family", chosen["family"], [*FAMILIES, BETA.name])
    check_choice("steps", chosen["steps"], em.STEPS)
    _refuse_idle(chosen, changed)
    check_whole("components", chosen["components"], 1)
    if chosen["scale"] not in (True, False):
        raise DataError(f"scale must be True or False, not {chosen['scale']!r}.")
    if chosen["history"] is not None:
        chosen["history"] = _history_positions(chosen["history"], times)
    return em.Options(**chosen)


def _refuse_idle(chosen: Mapping[str, Any], changed: Sequence[str]) -> None:
    """An option that would change nothing is more likely a misunderstanding than a wish."""
    if chosen["steps"] != "history" and (idle := [name for name in ("components", "scale") if name in changed]):
        raise DataError(f"{listing(idle)}: steps {chosen['steps']!r} have no principal components. Leave that out.")
    if chosen["family"] != BETA.name:
        return
    if idle := [name for name in ("rounding", "support") if name in changed]:
        raise DataError(f"{listing(idle)}: only counts have this option, and family 'beta' is for proportions.")
    if chosen["steps"] == "gee":
        raise DataError("Steps 'gee' are for counts. For proportions give steps= (--steps) as 'history' or 'mixed'.")


def _history_positions(history: Any, times: pd.Index) -> dict[int, list[int]]:
    if not isinstance(history, Mapping):
        raise DataError("history must map a time to the earlier times that it uses, such as {6: [5], 7: [5, 6]}.")
    labels = [label_of(time) for time in times]

    def position(time: Any) -> int:
        if label_of(time) not in labels:
            raise DataError(
                f"history names the time {time!r}, which the data lack. The times are: {listing(labels, 15)}."
            )
        return labels.index(label_of(time))

    positions = {}
    for time, earlier in history.items():
        listed = [] if earlier is None else earlier if pd.api.types.is_list_like(earlier) else [earlier]
        positions[position(time)] = sorted({position(other) for other in listed})
        if any(other >= position(time) for other in positions[position(time)]):
            raise DataError(f"history for time {time!r} may name only earlier times, not {listing(listed)}.")
    return positions
