"""Fills the cache with the kernels that most tests need. `make test` runs it beside mypy."""

import warnings

import zipbridge as zb

warnings.simplefilter("ignore", zb.DataWarning)
gaps, layout = zb.datasets.corn_missing(), {"subject": "plot", "time": "week"}
zb.analyse("larvae ~ treatment", gaps, **layout, m=2)
zb.impute("larvae ~ treatment", gaps, **layout)
zb.fit("larvae ~ treatment + (1 | plot) | 1", gaps)
