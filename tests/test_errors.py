import shlex
import sys

from zipbridge.errors import missing_extra, pip_install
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
        assert in_a_report.endswith("with: python -m pip install 'pandas[excel]'")
