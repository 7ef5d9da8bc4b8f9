"""A program written against a release keeps working: it still gets all that it got then, and may get more."""

import json
from pathlib import Path

import program
import program_496e4e4
import pytest

PROGRAMS = {"04f40c6": program, "496e4e4": program_496e4e4}
RECORDED = {name: json.loads((Path(__file__).parent / name / "answers.json").read_text("utf-8")) for name in PROGRAMS}


# A report chooses the family where none is named, and says so. Naming "poisson" gives what it gave.
CORRECTED = {"/report/--family/default"}


def broken(then, now, where=""):
    if where in CORRECTED:
        return
    if isinstance(then, dict) and isinstance(now, dict):
        for name, value in then.items():
            yield from broken(value, now[name], f"{where}/{name}") if name in now else [f"{where}/{name} is gone"]
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for place, pair in enumerate(zip(then, now, strict=True)):
            yield from broken(*pair, f"{where}/{place}")
    elif now != (pytest.approx(then, rel=1e-5, abs=1e-7) if isinstance(then, float) else then):
        yield f"{where} was {then!r} and is {now!r}"


@pytest.mark.parametrize(("release", "part"), [(name, part) for name in RECORDED for part in RECORDED[name]])
def test_the_program_gets_what_it_got(release, part, request, tmp_path, monkeypatch):
    if part in ("in_r", "commands"):
        request.getfixturevalue("r")
    monkeypatch.chdir(tmp_path)
    assert list(broken(RECORDED[release][part], PROGRAMS[release].PARTS[part]())) == []


@pytest.mark.parametrize("release", PROGRAMS)
def test_no_new_argument_is_required(release):
    def required(arguments):
        return {argument for argument, about in arguments.items() if "default" not in about}

    for name, arguments in PROGRAMS[release].signatures().items():
        assert required(arguments) <= required(RECORDED[release]["signatures"][name])
