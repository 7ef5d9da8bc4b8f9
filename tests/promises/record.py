"""Records a release: python record.py FOLDER, with that release installed. What it wrote is never edited."""

import json
import shutil
import sys
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import program

import zipbridge as zb

FILE = ["trial.csv", "-f", program.MODEL, "--subject", "subject", "--time", "time"]
SMALL = ["--replicates", 2, "--m", 3, "--format", "html"]


def record(folder):
    answers = {name: part() for name, part in program.PARTS.items()}
    lines = (f"{json.dumps(name)}: {json.dumps(answer, ensure_ascii=False)}" for name, answer in answers.items())
    (folder / "answers.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")

    program.trial().to_csv("trial.csv", index=False)
    program.command("report", *FILE, *SMALL, "--jobs", 1, "--threshold", 0.4, "-o", folder / "report")
    program.command("export", *FILE, "--m", 3, "-o", folder / "export")
    program.command("report", "corn", *SMALL, "--jobs", 1, "-o", "corn")
    (folder / "corn-report").mkdir()
    shutil.copy("corn/manifest.json", folder / "corn-report")  # all that it is built from

    grid = [f"--{name}={str(value).strip('[]')}" for name, value in program.STUDY.items()]
    every = ["--analyses", "complete,observed,mode,em,joint,mi", "--m", 2]
    program.command("simulate", *grid, *every, "--jobs", 1, "--format", "html", "-o", folder / "study")
    zb.simulate(**program.STUDY, folder=folder / "half-study", jobs=1)
    max((folder / "half-study" / "scenarios").iterdir()).unlink()
    for lock in folder.rglob(".lock"):
        lock.unlink()


if __name__ == "__main__":
    target = Path(sys.argv[1]).resolve()
    target.mkdir()
    with TemporaryDirectory() as scratch, chdir(scratch):
        record(target)
