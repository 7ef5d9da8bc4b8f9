import os
import signal
import subprocess
import sys

import pytest

import zipbridge as zb
from zipbridge.studies import simulation


def test_a_killed_worker_is_explained_and_the_study_resumes(tmp_path, monkeypatch):
    settings = {"n": 10, "times": 3, "pi": [0.3, 0.6], "alpha": 0.5, "loss": 0.2, "correlation": "ar1", "replicates": 2}
    settings |= {"analyses": ["observed"], "mechanism": "random"}
    parent = os.getpid()

    def die(task):
        assert os.getpid() != parent
        os.kill(os.getpid(), signal.SIGKILL)

    with monkeypatch.context() as patch:
        patch.setattr(simulation, "run_scenario", die)
        with pytest.raises(zb.UnavailableError, match=r"killed, most often for lack of memory.*same command resumes"):
            zb.simulate(**settings, folder=tmp_path, jobs=2)
    resumed = zb.simulate(**settings, folder=tmp_path, jobs=1)
    assert resumed.coefficients.equals(zb.simulate(**settings, jobs=1).coefficients)


def test_a_worker_leaves_with_its_parent_even_where_it_keeps_the_parents_number():
    worker = (
        "import os, time; from zipbridge.studies import runner; number = os.getppid(); os.getppid = lambda: number; "
        "runner._leave_with_parent(); print('watching', flush=True); time.sleep(60); print('stayed')"
    )
    start = f"import subprocess, sys; subprocess.run([sys.executable, '-c', {worker!r}])"
    with subprocess.Popen([sys.executable, "-c", start], stdout=subprocess.PIPE, text=True) as parent:
        assert parent.stdout.readline() == "watching\n"
        parent.kill()
        assert parent.stdout.read() == ""
