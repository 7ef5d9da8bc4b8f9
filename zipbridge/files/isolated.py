"""Runs a reader in a process of its own, with a cap on its time and memory.

The libraries behind several formats trust the sizes that a file states. On a damaged one they may abort, loop or ask
for all the memory, none of which can be caught from within.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from zipbridge.errors import DataError

_SERVE = "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); import {0}; {0}.serve()"
# The caps are far above what a sound file needs, and still end a runaway reader before the machine suffers.
_LEAST_SECONDS, _BYTES_A_SECOND = 10, 500_000
_LEAST_MEMORY, _MEMORY_FOR_A_BYTE = 1_500_000_000, 100


def run_isolated(function: Callable[[Any], Any], argument: Any, size: int) -> Any:
    """``function(argument)``, with caps far above what a sound file of `size` unpacked bytes needs."""
    seconds = _LEAST_SECONDS + size // _BYTES_A_SECOND
    memory = _LEAST_MEMORY + _MEMORY_FOR_A_BYTE * size
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-c", _SERVE.format(__name__)],
            input=b"".join(map(pickle.dumps, (sys.path, (seconds, memory), (function, argument)))),
            capture_output=True,
            timeout=10 * seconds,  # `seconds` is processor time, which a busy machine does not use up
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "RUST_BACKTRACE": "0"},
            check=True,
        )
    except subprocess.SubprocessError:
        raise RuntimeError("its reader crashed, or passed the cap on time or memory") from None
    failure, answer = pickle.loads(child.stdout)
    if failure:
        raise failure(answer)
    return answer


def serve() -> None:
    """The other process's side."""
    replies, sys.stdout = sys.stdout.buffer, sys.stderr
    seconds, memory = pickle.load(sys.stdin.buffer)
    with suppress(ImportError, OSError, ValueError):  # Windows has no such caps, and macOS none on memory
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds))
        memory += int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (memory, memory))
    try:
        function, argument = pickle.load(sys.stdin.buffer)
        reply: tuple[Any, Any] = (None, function(argument))
    except Exception as error:
        reply = (DataError if isinstance(error, DataError) else RuntimeError, str(error) or type(error).__name__)
    pickle.dump(reply, replies)
    replies.flush()
