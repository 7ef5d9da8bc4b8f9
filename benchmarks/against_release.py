"""Times this checkout beside another, such as a release: python benchmarks/against_release.py FOLDER

Each row runs in new processes, the two checkouts at once on one core, so that both meet the same machine. The times
are processor seconds.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
from common import machine, show

HERE = Path(__file__).resolve().parents[1]
_PRELUDE = """
import time, numpy as np, pandas as pd, zipbridge as zb
corn, gaps, rng = zb.datasets.corn(), zb.datasets.corn_missing(), np.random.default_rng(1)
keys, analysis = {"subject": "subject", "time": "time"}, "larvae ~ treatment + week"
def panel(subjects, times=10):
    return zb.simulate_panel(n=subjects // 3 + 1, times=times, loss=0.3).head(times * subjects)
def timed(work, runs=1, warm_up=None):
    (warm_up or work)()
    start = time.process_time()
    for _ in range(runs):
        work()
    print((time.process_time() - start) / runs)
"""
_LARGE = """
data, small = panel(100_000), panel(300)
run = lambda table: zb.impute("y ~ treatment", table, **keys, method="{}").data
timed(lambda: run(data), {}, lambda: run(small))
"""
# The rows of speed.py, then a pooled fit with its default errors.
WARM = {
    "`fit`, 100,000 rows": """
x = rng.normal(size=(100_000, 3))
y = rng.poisson(np.exp(1 + x @ [0.3, -0.2, 0.1])) * (rng.logistic(size=len(x)) > x @ [0.4, 0.2, -0.3] - 0.5)
data = pd.DataFrame(x, columns=["a", "b", "c"]).assign(y=y)
timed(lambda: zb.fit("y ~ a + b + c", data).se, 60)""",
    "`fit`, corn": "timed(lambda: zb.fit(analysis, corn).se, 600)",
    "corn repeated loss": """
options = {"subject": "plot", "time": "week", "analysis": analysis, "jobs": 1}
timed(lambda: zb.repeated_loss("larvae ~ treatment", corn, **options), 2)""",
    "the paper's grid": """
grid = {"pi": [0.2, 0.7], "alpha": [0.1, 0.8], "loss": [0.2, 0.7], "correlation": "ar1", "jobs": 1}
timed(lambda: zb.simulate("paper", **grid, replicates=20), 1, lambda: zb.simulate("paper", **grid, replicates=2))""",
    "`multiple_impute`, 2,000 × 10": """
data = panel(2_000)
timed(lambda: zb.multiple_impute("y ~ treatment + time", data, **keys).datasets, 4)""",
    "`impute` by `em`, 100,000 × 10": _LARGE.format("em", 3),
    "`impute` by `joint`, 100,000 × 10": _LARGE.format("joint", 1),
    "a pooled fit, 2,000 × 10": """
draws = zb.multiple_impute("y ~ treatment + time", panel(2_000), **keys)
timed(lambda: draws.fit().tidy(), 5)""",
}
COLD = """
zb.fit("larvae ~ treatment", gaps)
for method in ("em", "joint", "mode"):
    zb.impute("larvae ~ treatment", gaps, subject="plot", time="week", method=method)
print(time.process_time())
"""


def both(code: str, other: Path, empty_cache: bool = False) -> list[float]:
    core = max(os.sched_getaffinity(0))
    with tempfile.TemporaryDirectory() as scratch:
        runs = [
            subprocess.Popen(
                [sys.executable, "-c", _PRELUDE + code],
                cwd=scratch,
                env=os.environ
                | {"PYTHONPATH": str(checkout), "OPENBLAS_NUM_THREADS": "1"}
                | ({"NUMBA_CACHE_DIR": scratch} if empty_cache else {}),
                preexec_fn=lambda: os.sched_setaffinity(0, {core}),
                stdout=subprocess.PIPE,
                text=True,
            )
            for checkout in (HERE, other)
        ]
        return [float(run.communicate()[0]) for run in runs]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", default="", help="the rows whose names hold this")
    given = parser.parse_args()
    work = WARM | {"a fit and each method on corn, with an empty cache": COLD}
    rows = [
        (name, *both(code, given.folder.resolve(), code is COLD)) for name, code in work.items() if given.only in name
    ]
    table = pd.DataFrame(rows, columns=["work", "this checkout, s", "the other, s"])
    print(machine(), "\n")
    show(table.assign(ratio=table.iloc[:, 1] / table.iloc[:, 2]), 4)


if __name__ == "__main__":
    main()
