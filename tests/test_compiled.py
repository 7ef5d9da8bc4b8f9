import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numba
from numba.experimental import jitclass

import zipbridge as zb

KERNEL = """
import numpy as np
from zipbridge.model.solver.newton import dot
assert dot(np.arange(3.0), np.arange(3.0)) == 5
"""
THROUGH_AN_ADDRESS = """
import numpy as np
from numba import types
from numba.core import caching

hidden = caching.__dict__.pop("FunctionCache")
from zipbridge import compiled
caching.FunctionCache = hidden  # numba itself still needs it

SIGNATURE = types.float64(types.float64[::1], types.int64)
call = compiled.caller(SIGNATURE)

@compiled.inner
def scaled_sum(values, factor):
    return factor * (values[0] + values[1])

@compiled.kernel
def outer(target, values):
    return call(target, (values, 3))

print(compiled._USE_PRIVATE_PARTS, outer(compiled.address(scaled_sum, SIGNATURE), np.array([1.0, 4.0])))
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

    moved = tmp_path / "moved"
    shutil.copytree(Path(zb.__file__).parent, moved / "zipbridge", copy_function=shutil.copy)
    done = run(f"import sys; sys.path.insert(0, {str(moved)!r})" + KERNEL, NUMBA_CACHE_DIR=str(tmp_path))
    assert "compiling" not in done.stderr


def test_numbas_public_interface_serves_when_a_private_part_is_gone(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(THROUGH_AN_ADDRESS)
    done = run(f"import runpy; runpy.run_path({str(script)!r})", NUMBA_CACHE_DIR=str(tmp_path))
    assert done.stdout.split() == ["False", "15.0"]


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
