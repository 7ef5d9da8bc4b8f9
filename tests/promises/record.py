"""Records a release: python record.py FOLDER PROGRAM, with that release installed. What it wrote is never edited."""

import json
import shutil
import sys
from contextlib import chdir
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

from program import MODEL, STUDY, command, trial

import zipbridge as zb

FILE = ["trial.csv", "--subject", "subject", "--time", "time"]
SMALL = ["--replicates", 2, "--m", 3, "--format", "html", "--jobs", 1]
# Every kind of result that a report's notebook hands to its sections.
QUESTION = ["-f", "y ~ treatment * time | 1", "--compare", "treatment", "--reference", "B", "--totals", "time"]


def run(*words):
    assert command(*words)[0] == 0, words


def record(folder, parts):
    lines = []
    for name, part in parts.items():
        with TemporaryDirectory() as scratch, chdir(scratch):
            lines.append(f"{json.dumps(name)}: {json.dumps(part(), ensure_ascii=False)}")
    (folder / "answers.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")

    trial().to_csv("trial.csv", index=False)
    run("report", *FILE, *QUESTION, *SMALL, "--threshold", 0.4, "-o", folder / "report")
    run("export", *FILE, "-f", MODEL, "--m", 3, "-o", folder / "export")
    run("report", "corn", *SMALL, "-o", "corn")
    (folder / "corn-report").mkdir()
    shutil.copy("corn/manifest.json", folder / "corn-report")  # all that it is built from
    shutil.copy("corn/report.ipynb", folder / "corn-report")

    grid = [f"--{name}={str(value).strip('[]')}" for name, value in STUDY.items()]
    every = ["--analyses", "complete,observed,mode,em,joint,mi", "--m", 2]
    run("simulate", *grid, *every, "--jobs", 1, "--format", "html", "-o", folder / "study")
    zb.simulate(**STUDY, folder=folder / "half-study", jobs=1)
    max((folder / "half-study" / "scenarios").iterdir()).unlink()
    for lock in folder.rglob(".lock"):
        lock.unlink()


if __name__ == "__main__":
    target = Path(sys.argv[1]).resolve()
    target.mkdir()
    with TemporaryDirectory() as scratch, chdir(scratch):
        record(target, import_module(sys.argv[2]).PARTS)
