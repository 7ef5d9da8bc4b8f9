"""A program written against a release keeps working: it still gets all that it got then, and may get more."""

import json
from pathlib import Path

import program
import pytest

RECORDED = json.loads((Path(__file__).parent / "04f40c6" / "answers.json").read_text("utf-8"))


def broken(then, now, where=""):
    if isinstance(then, dict) and isinstance(now, dict):
        for name, value in then.items():
            yield from broken(value, now[name], f"{where}/{name}") if name in now else [f"{where}/{name} is gone"]
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for place, pair in enumerate(zip(then, now, strict=True)):
            yield from broken(*pair, f"{where}/{place}")
    elif now != (pytest.approx(then, rel=1e-5, abs=1e-7) if isinstance(then, float) else then):
        yield f"{where} was {then!r} and is {now!r}"


@pytest.mark.parametrize("part", RECORDED)
def test_the_program_gets_what_it_got(part, request, tmp_path, monkeypatch):
    if part in ("in_r", "commands"):
        request.getfixturevalue("r")
    monkeypatch.chdir(tmp_path)
    assert list(broken(RECORDED[part], program.PARTS[part]())) == []


def test_no_new_argument_is_required():
    for name, arguments in program.signatures().items():
        required = {argument for argument, about in arguments.items() if "default" not in about}
        assert required <= {
            argument for argument, about in RECORDED["signatures"][name].items() if "default" not in about
        }
