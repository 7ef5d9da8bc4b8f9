"""Multiple imputations as the ``mids`` of the R package mice (?mice::mids)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from zipbridge.files.r_objects.stream import NA_INTEGER, Node
from zipbridge.r.objects.nodes import call, function, matrix, named, node, texts

_LAYOUT_OF_MICE = np.array([3, 15, 0])
_UNSEEDED = 10403  # a .Random.seed that names R's default generators and holds no state


def mids(incomplete: pd.DataFrame, completed: Sequence[pd.DataFrame]) -> Node:
    """Every cell that the completed tables fill counts as imputed, in whichever column it is."""
    names, size, m = [str(name) for name in incomplete.columns], len(incomplete), len(completed)
    missing = incomplete.isna().to_numpy()
    where = missing & completed[0].notna().to_numpy()
    imputed = {}
    for place, name in enumerate(names):
        rows = np.flatnonzero(where[:, place])
        values = pd.DataFrame({k: table.iloc[rows, place].array for k, table in enumerate(completed, 1)})
        imputed[name] = node(values, {"row.names": texts(rows + 1)})
    chains = node(
        np.empty((len(names), 0, m)), {"dimnames": [texts(names), None, texts(f"Chain {k + 1}" for k in range(m))]}
    )
    fields: dict[str, Any] = {
        "data": incomplete,
        "imp": imputed,
        "m": m,
        "where": matrix(where, range(1, size + 1), names),
        "blocks": node({name: name for name in names}, {"calltype": named(texts(["type"] * len(names)), names)}),
        "calltype": named(texts(["pred"] * len(names)), names),  # where mice has looked since version 3.18
        "call": call("zipbridge::multiple_impute"),
        "nmis": named(missing.sum(axis=0), names),
        "method": named(texts(np.where(where.any(axis=0), "zipbridge", "")), names),
        "predictorMatrix": matrix(np.zeros((len(names), len(names))), names, names),
        "visitSequence": texts(names),
        "formulas": dict.fromkeys(names),
        "post": named(texts([""] * len(names)), names),
        "blots": {name: [] for name in names},
        "ignore": np.zeros(size, bool),
        "seed": NA_INTEGER,
        "iteration": 0,
        "lastSeedValue": _UNSEEDED,
        "chainMean": chains,
        "chainVar": chains,
        "loggedEvents": None,
        "version": node([_LAYOUT_OF_MICE], {"class": texts(["package_version", "numeric_version"])}),
        "date": node(np.nan, {"class": "Date"}),
    }
    # The function is there so that reading the object loads mice, without which with() would not know a mids.
    return node(fields, {"class": texts(["zipbridge_mids", "mids"]), "loads": function([], node(None), "mice")})
