import shlex
import subprocess
import sys

from zipbridge.errors import command_line, missing_extra, pip_install
from zipbridge.report.failure import Failure


def test_an_install_command_names_this_python_unless_it_is_the_one_on_the_path(tmp_path, monkeypatch):
    ours, other = (tmp_path / folder / "python" for folder in ("my env", "system"))
    for python in (ours, other):
        python.parent.mkdir()
        python.touch(0o755)
    monkeypatch.setattr(sys, "executable", str(ours))
    for path, expected in ((ours.parent, "python"), (other.parent, str(ours)), (tmp_path, str(ours))):
        monkeypatch.setenv("PATH", str(path))
        assert shlex.split(pip_install("pandas[excel]")) == [expected, "-m", "pip", "install", "pandas[excel]"]
        in_a_report = Failure.of(missing_extra("Reading", "pandas[excel]", "excel")).reason
        assert in_a_report.endswith('with: python -m pip install "pandas[excel]"')


def test_a_command_has_only_the_quotes_that_cmd_knows_too():
    words = ["zipbridge", "fit", r"C:\my data\l'été.csv", "-f", "y ~ I(a != 1) | 1", "--na=-99", ""]
    assert command_line(words) == r"""zipbridge fit "C:\my data\l'été.csv" -f "y ~ I(a != 1) | 1" --na=-99 """ + '""'


def test_a_shell_reads_every_word_back_and_runs_none(program):
    words = [
        "y ~ `a b` | 1",
        "$HOME",
        'say "hi"',
        "a %in% b",
        "I(!x)",
        "end\\",
        r"\\server\x",
        r"a\b",
        "~",
        "*",
        "",
        "#",
    ]
    line = command_line(["printf", "%s\\n", *words])
    assert subprocess.run([program("sh"), "-c", line], capture_output=True, text=True).stdout.splitlines() == words


def test_on_windows_the_other_words_follow_cmds_rules(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    words = ["y ~ `a b` | 1", 'I(g == "a|b")', "a %in% b", "my folder\\"]
    assert command_line(words) == r""" "y ~ `a b` | 1" "I(g == ""a|b"")" "a "^%"in"^%" b" "my folder\\" """.strip()
