"""Executes a notebook of reports/ with the running interpreter, whatever kernels the user has registered."""

import logging
import os
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import jupytext
from jupyter_client.kernelspec import KernelSpec, KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import CellExecutionError, DeadKernelError
from nbconvert.preprocessors import ExecutePreprocessor
from nbformat import NotebookNode

import zipbridge
from zipbridge.errors import DataError, UnavailableError
from zipbridge.report.failure import FAULT, ReportFault
from zipbridge.resources import REPORTS

# The sections print each result's notes, so the same words as warnings would only clutter the terminal.
_QUIET = "import warnings, zipbridge; warnings.simplefilter('ignore', zipbridge.DataWarning)"


class _ThisInterpreter(KernelSpecManager):
    def get_kernel_spec(self, kernel_name: str) -> KernelSpec:
        command = [
            sys.executable,
            "-m",
            "ipykernel_launcher",
            "-f",
            "{connection_file}",
            f"--IPKernelApp.exec_lines={_QUIET}",
        ]
        return KernelSpec(argv=command, language="python", display_name="Python 3")


class _Executor(ExecutePreprocessor):
    def output(self, outs: list[Any], msg: dict[str, Any], display_id: str | None, cell_index: int) -> Any:
        """Progress and notices belong in the user's terminal, not in the report."""
        if msg["msg_type"] != "stream":
            return super().output(outs, msg, display_id, cell_index)
        print(msg["content"]["text"], end="", file=sys.stderr, flush=True)
        return None


def execute(name: str, folder: Path) -> NotebookNode:
    """Run reports/NAME.py with `folder` as its working directory."""
    notebook = jupytext.read(REPORTS / f"{name}.py", fmt="py:percent")
    notebook.metadata = {"kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}}
    quiet = logging.getLogger("zipbridge.kernel")
    quiet.setLevel(logging.CRITICAL)
    # A socket's path may be only about 100 characters long, so it cannot lie in the user's folder.
    with TemporaryDirectory(prefix="zb") as scratch:
        use_ipc = os.name == "posix" and len(scratch) < 80
        transport: dict[str, Any] = {"transport": "ipc", "ip": f"{scratch}/k"} if use_ipc else {}
        manager = AsyncKernelManager(
            kernel_spec_manager=_ThisInterpreter(), connection_file=f"{scratch}/k.json", log=quiet, **transport
        )
        executor = _Executor(timeout=None, startup_timeout=300, record_timing=False, log=quiet)
        executor.nb, executor.km, executor.resources = notebook, manager, {"metadata": {"path": str(folder)}}
        try:
            with executor.setup_kernel(cleanup_kc=True, env=_environment(scratch)):
                for place, cell in enumerate(notebook.cells):
                    executor.execute_cell(cell, place, execution_count=executor.code_cells_executed + 1)
        except CellExecutionError as error:
            for known in (DataError, UnavailableError, MemoryError):
                if error.ename == known.__name__:
                    raise known(error.evalue) from None
            raise ReportFault(f"zipbridge met a fault in the analysis ({error.ename}: {error.evalue}).") from None
        except DeadKernelError:
            raise UnavailableError(
                "The process that computes the report stopped, perhaps for lack of memory. "
                "Try --jobs 1, and run: zipbridge doctor"
            ) from None
    return notebook


def faults(notebook: NotebookNode) -> list[str]:
    """The results and sections that failed unexpectedly."""
    marks = (output.get("metadata", {}) for cell in notebook.cells for output in cell.get("outputs", ()))
    return [mark[FAULT] for mark in marks if FAULT in mark]


def _environment(scratch: str) -> dict[str, str]:
    """The kernel imports this very zipbridge, and none of the user's IPython start-up files."""
    paths = [str(Path(path).resolve()) for path in os.environ.get("PYTHONPATH", "").split(os.pathsep) if path]
    home = Path(zipbridge.__file__).resolve().parents[1]
    if home.name not in ("site-packages", "dist-packages"):
        paths.append(str(home))
    return os.environ | {"IPYTHONDIR": scratch, "PYTHONPATH": os.pathsep.join(paths)}
