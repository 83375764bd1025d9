"""Helper processes, for work on arrays so small that threads would only queue for the interpreter.

multiprocessing would run the caller's main script again, or fork a process that has threads. These start clean,
take pickled calls on stdin, and end when it closes, so none outlives its parent.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from queue import SimpleQueue
from typing import Any

from deblur_cli.tuning import tune_process

Caller = Callable[[Callable[[], Any]], Any]


@contextmanager
def helpers(count: int) -> Iterator[Caller]:
    """Gives a function that runs a picklable call on an idle helper, and waits. With no helpers it runs it here."""
    idle = SimpleQueue[subprocess.Popen[bytes]]()
    with ExitStack() as running:
        with suppress(OSError):  # an embedded Python has no interpreter to start
            for _ in range(count):
                idle.put(helper := _start())
                running.callback(_stop, helper)
        yield (lambda work: work()) if idle.empty() else partial(_call, idle)


def _start() -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
    )


def _stop(helper: subprocess.Popen[bytes]) -> None:
    with suppress(OSError), helper:
        helper.kill()


def _call(idle: SimpleQueue[subprocess.Popen[bytes]], work: Callable[[], Any]) -> Any:
    helper = idle.get()
    assert helper.stdin and helper.stdout
    try:
        pickle.dump(work, helper.stdin)
        helper.stdin.flush()
        return pickle.load(helper.stdout)
    except (OSError, EOFError, pickle.UnpicklingError):
        helper.kill()
        return work()  # whatever stopped the helper is either raised here, or was not the work's fault
    finally:
        idle.put(helper)


if __name__ == "__main__":
    tune_process()
    with suppress(EOFError):
        while True:
            sys.stdout.buffer.write(pickle.dumps(pickle.load(sys.stdin.buffer)()))
            sys.stdout.buffer.flush()
