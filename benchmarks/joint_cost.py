"""How the joint model's cost grows: with a factor's levels, with subjects, with own visit times, and beside mice.

Times are CPU seconds of one process, with linear algebra on one thread.
"""

import argparse
import os
import subprocess
import sys
import time
from collections.abc import Callable

import numpy as np
import pandas as pd
from common import machine, show, wide
from threadpoolctl import threadpool_limits

import zipbridge as zb
from zipbridge.imputation.prepared import prepare
from zipbridge.r import session

PANEL = {"subject": "subject", "time": "time"}
_MICE = 'loadNamespace("mice"); system.time(mice::mice(as.data.frame(x), m = 20, printFlag = FALSE))[[1]]'
_LARGE = """
import resource, sys, time, numpy as np, zipbridge as zb
subjects, own, m = map(int, sys.argv[1:])
data = zb.simulate_panel(n=subjects // 3 + 1, times=10, loss=0.3).head(10 * subjects)
if own:
    data["time"] = data["time"] + np.random.default_rng(1).uniform(-0.45, 0.45, len(data))
start = time.process_time()
if m:
    zb.multiple_impute("y ~ treatment", data, subject="subject", time="time", m=m)
else:
    zb.impute("y ~ treatment", data, subject="subject", time="time", method="joint").data
print(time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    taken = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        taken.append(time.process_time() - start)
    return min(taken)


def levels() -> list[str]:
    data = zb.simulate_panel(n=134, times=10, loss=0.3).head(4000)
    many, few = (
        seconds(lambda table=table: zb.impute("y ~ factor(village)", table, **PANEL, method="joint"))
        for table in (data.assign(village=data["subject"] % count) for count in (150, 15))
    )
    return [
        "a factor of 150 levels, 400 × 10",
        f"{many:.2f} s",
        f"15 levels {few:.2f} s",
        f"{many / few:.1f}× the time",
    ]


def beside_mice() -> list[str]:
    data = zb.simulate_panel(n=667, times=10, loss=0.3).head(20_000)
    ours = seconds(lambda: zb.multiple_impute("y ~ treatment + time", data, **PANEL).datasets)
    table = wide(prepare("y ~ treatment", data, "subject", "time").grid)
    theirs = min(session.run(_MICE, table)[0] for _ in range(2))
    return ["20 imputations, 2,000 × 10", f"{ours:.2f} s", f"mice {theirs:.2f} s", f"{theirs / ours:.1f}× as fast"]


def large(subjects: int, own: bool, m: int = 0) -> list[str]:
    words = [sys.executable, "-c", _LARGE, str(subjects), str(int(own)), str(m)]
    output = subprocess.check_output(words, text=True, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"})
    taken, memory = np.array(output.split(), float)
    work = f"{f'{m} imputations' if m else 'one fill'}, {subjects:,} × 10 {'own visits' if own else 'times'}"
    return [work, f"{taken:.0f} s", "", f"{memory:.0f} MB"]


def main() -> None:
    parts = {"levels": levels, "mice": beside_mice}
    parts |= {"subjects": lambda: large(100_000, False), "visits": lambda: large(10_000, True)}
    parts["imputations"] = lambda: large(100_000, False, 20)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    chosen = parser.parse_args().only
    print(machine(), "\n")
    with threadpool_limits(1):
        show(pd.DataFrame([parts[name]() for name in chosen], columns=["work", "joint", "beside", "result"]))


if __name__ == "__main__":
    main()
