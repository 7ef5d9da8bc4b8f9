"""Times whole reports beside another checkout's: python benchmarks/report_time.py FOLDER

Both read the same file, with the default options and one worker, at once on one core. The times are the processor
seconds of the command and of every process that it starts. A small report first fills the cache of compiled code,
except in the row that asks for an empty one.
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
def report(*words):
    before = sum(os.times()[2:4])
    command = [sys.executable, "-m", "zipbridge", "report", *words, "--jobs", "1", "-o", f"report{{os.getpid()}}"]
    subprocess.run(command, check=True, capture_output=True)
    return sum(os.times()[2:4]) - before
if {warm_up!r}:
    report(*{warm_up!r}, "--m", "2", "--replicates", "2", "--format", "html")
print(report(*{words!r}))
"""


def trial(folder: Path, subjects: int, times: int) -> list[str]:
    """The command's words for a trial of three treatments with a fifth of its counts lost."""
    file = folder / f"trial{subjects}.csv"
    data = zb.simulate_panel(n=subjects // 3 + 1, times=times, loss=0.2).head(times * subjects)
    data.drop(columns="y_complete").to_csv(file, index=False)
    return [str(file), "-f", "y ~ treatment * time | 1", "--subject", "subject", "--time", "time"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", default="", help="the rows whose names hold this")
    parser.add_argument("--warm", action="store_true", help="skip the small report: both caches are full")
    given = parser.parse_args()
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        small, large = trial(Path(scratch), 40, 6), trial(Path(scratch), 5_000, 10)
        work = {
            "40 plots × 6 times": (small, small),
            "5,000 subjects × 10 times": (large, small),
            "corn": (["corn"], ["corn"]),
            "40 plots, with an empty cache": (small, None),
        }
        for name, (words, warm_up) in work.items():
            if given.only in name:
                code = _REPORT.format(words=words, warm_up=None if given.warm else warm_up)
                rows.append((name, *both(code, given.folder.resolve(), empty_cache=warm_up is None)))
    table = pd.DataFrame(rows, columns=["report", "this checkout, s", "the other, s"])
    print(machine(), "\n")
    show(table.assign(ratio=table.iloc[:, 1] / table.iloc[:, 2]), 2)


if __name__ == "__main__":
    main()
