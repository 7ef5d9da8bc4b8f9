"""Times a report on 5,000 subjects × 10 times beside another checkout's: python benchmarks/report_time.py FOLDER

Both read the same file, with the default options and one worker, at once on one core. The times are the processor
seconds of the command and its kernel, after a small report has filled the cache of compiled code.
"""

import argparse
import tempfile
from pathlib import Path

import pandas as pd
from against_release import both
from common import machine, show

import zipbridge as zb

_REPORT = """
import os, subprocess, sys
def report(file, *more):
    words = ["report", file, "-f", "y ~ treatment * time | 1", "--subject", "subject", "--time", "time", "--jobs", "1"]
    before = sum(os.times()[2:4])
    command = [sys.executable, "-m", "zipbridge", *words, *more, "-o", f"report{{os.getpid()}}"]
    subprocess.run(command, check=True, capture_output=True)
    return sum(os.times()[2:4]) - before
report({small!r}, "--m", "2", "--replicates", "2", "--format", "html")
print(report({large!r}))
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    other = parser.parse_args().folder.resolve()
    with tempfile.TemporaryDirectory() as scratch:
        files = {name: f"{scratch}/{name}.csv" for name in ("small", "large")}
        for file, subjects in zip(files.values(), (60, 5_000), strict=True):
            data = zb.simulate_panel(n=subjects // 3 + 1, times=10, loss=0.2).head(10 * subjects)
            data.drop(columns="y_complete").to_csv(file, index=False)
        here, there = both(_REPORT.format(**files), other)
    print(machine(), "\n")
    row = {"work": "a report, 5,000 × 10", "this checkout, s": here, "the other, s": there, "ratio": here / there}
    show(pd.DataFrame([row]), 2)


if __name__ == "__main__":
    main()
