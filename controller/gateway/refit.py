"""Runs the nightly fit in a process of its own, so that its memory and its faults stay out of the daemon."""

import contextlib
import logging
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable

from controller.learning.model import ZoneModel

log = logging.getLogger(__name__)

LONGEST_FIT_S = 600.0
NICENESS = 10


class Refitter:
    """With `keep`, the process stays for the next job: on a rig, that comes within seconds."""

    def __init__(self, keep: bool) -> None:
        self._keep = keep
        self._process: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()

    def run(self, job: Callable[[], ZoneModel | None]) -> ZoneModel | None:
        with self._lock:
            try:
                return self._exchange(job)
            except (OSError, EOFError, pickle.PickleError) as error:
                log.warning(
                    "learning failed, and the present model stays: %s", str(error) or "its process ended"
                )
                self.close()
                return None
            finally:
                if not self._keep:
                    self.close()

    def _exchange(self, job: Callable[[], ZoneModel | None]) -> ZoneModel | None:
        process = self._process = self._process or subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={
                **os.environ,
                "OPENBLAS_NUM_THREADS": "1",
                "PYTHONPATH": os.pathsep.join(filter(None, sys.path)),
            },
            start_new_session=True,  # Ctrl-C is the daemon's to handle
        )
        assert process.stdin and process.stdout
        deadline = threading.Timer(LONGEST_FIT_S, process.kill)
        deadline.start()
        try:
            pickle.dump(job, process.stdin)
            process.stdin.flush()
            model: ZoneModel | None = pickle.load(process.stdout)
        finally:
            deadline.cancel()
        return model

    def close(self) -> None:
        process, self._process = self._process, None
        if process:
            with contextlib.suppress(OSError), process:
                process.kill()


def _serve() -> None:
    os.nice(NICENESS)
    with contextlib.suppress(EOFError, BrokenPipeError):  # the daemon has gone
        while True:
            pickle.dump(pickle.load(sys.stdin.buffer)(), sys.stdout.buffer)
            sys.stdout.buffer.flush()


if __name__ == "__main__":
    _serve()
