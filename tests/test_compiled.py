import os
import pickle
import subprocess
import sys

import numba
from numba.experimental import jitclass

import zipbridge as zb

KERNEL = """
import numpy as np
from zipbridge.model.solver.newton import dot
assert dot(np.arange(3.0), np.arange(3.0)) == 5
"""


def run(code, **environment):
    done = subprocess.run([sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def test_an_emptied_cache_file_is_compiled_again_and_mended(tmp_path):
    def compiles():
        return "compiling" in run(KERNEL, NUMBA_CACHE_DIR=str(tmp_path)).stderr

    assert compiles()
    for kind in ("nbi", "nbc"):
        (path,) = tmp_path.rglob(f"*.{kind}")
        path.write_bytes(b"")
        assert compiles()
    assert not compiles()


def test_a_users_jitclass_compiles_after_ours(panel):
    zb.fit("y ~ 1", panel)

    @jitclass([("value", numba.float64)])
    class Box:
        def __init__(self, value):
            self.value = value

    assert Box(2.0).value == 2


def test_a_pickled_result_works_in_another_process(panel, tmp_path):
    result = zb.impute("y ~ treatment", panel, subject="subject", time="time")
    (tmp_path / "result").write_bytes(pickle.dumps(result))
    code = "import os, pickle; print(pickle.load(open(os.environ['FILE'], 'rb')).stages[2].step1.loglik)"
    assert float(run(code, FILE=str(tmp_path / "result")).stdout) == result.stages[2].step1.loglik
