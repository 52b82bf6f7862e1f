"""`hearthflex run` as a process of its own, on a machine that can fail.

The child is the real command. Only its clock and its planner are wrapped, and follow a few shared bytes.
"""

import contextlib
import mmap
import os
import random
import resource
import runpy
import signal
import struct
import subprocess
import sys
import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import IO, Any, Self

_SWITCHES = struct.Struct("d??")  # the clock's error, whether solves fail, whether the disk is full
_PAGE_BYTES = 4096
STOP_S = 60.0


class GatewayProcess:
    """`log` holds the last lines that it wrote, over all its lives."""

    def __init__(
        self,
        site_file: Path,
        state_dir: Path,
        options: Sequence[str] = (),
        echo: Callable[[str], None] = lambda _: None,
    ) -> None:
        self.log: deque[str] = deque(maxlen=2000)
        self.starts = 0
        self._arguments, self._state_dir, self._echo = ["run", str(site_file), *options], state_dir, echo
        self._process: subprocess.Popen[bytes] | None = None
        self._reader: threading.Thread | None = None

    def __enter__(self) -> Self:
        self._file = tempfile.TemporaryFile()
        self._file.truncate(_SWITCHES.size)
        self._switches = mmap.mmap(self._file.fileno(), _SWITCHES.size)
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        self._switches.close()
        self._file.close()

    @property
    def running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def start(self, **environment: str) -> None:
        self.kill()
        shared = self._file.fileno()
        self._process = subprocess.Popen(
            [sys.executable, "-m", __name__, str(shared), *self._arguments],
            stdin=subprocess.PIPE,
            stderr=subprocess.PIPE,
            pass_fds=[shared],
            env={"OPENBLAS_NUM_THREADS": "1", **os.environ, **environment},
        )
        self._reader = threading.Thread(target=self._read_log, args=[self._process.stderr], daemon=True)
        self._reader.start()
        self.starts += 1

    def stop(self) -> int | None:
        """As a service manager does. Returns the exit code."""
        if self._process:
            self._process.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(STOP_S)
        return self.kill()

    def kill(self) -> int | None:
        process, self._process = self._process, None
        if process is None:
            return None
        with process:
            process.kill()
            process.wait()
            if self._reader:
                self._reader.join(5)
        return process.returncode

    def afflict(
        self, *, clock_error_s: float = 0.0, solver_fails: bool = False, disk_full: bool = False
    ) -> None:
        """Lasts until the next call, across restarts. On a full disk every write to a file fails."""
        _SWITCHES.pack_into(self._switches, 0, clock_error_s, solver_fails, disk_full)
        if self._process and self.running:
            with contextlib.suppress(ProcessLookupError):
                _limit_files(self._process.pid, disk_full)

    def corrupt_database(self, generator: random.Random) -> None:
        """A power cut on a bad card: the process dies, the journal is lost, and pages hold noise."""
        from controller.store import FILE_NAME  # the child must not load the controller before its clock

        self.kill()
        path = self._state_dir / FILE_NAME
        for suffix in ("-wal", "-shm"):
            path.with_name(path.name + suffix).unlink(missing_ok=True)
        with contextlib.suppress(FileNotFoundError), path.open("r+b") as file:
            pages = range(max(path.stat().st_size // _PAGE_BYTES, 1))
            for page in generator.sample(pages, len(pages) // 10 + 1) + [0] * (generator.random() < 0.3):
                file.seek(page * _PAGE_BYTES)
                file.write(generator.randbytes(_PAGE_BYTES))

    def resident_mib(self) -> float | None:
        with contextlib.suppress(OSError):
            if self._process and self.running:
                pages = int(Path(f"/proc/{self._process.pid}/statm").read_text().split()[1])
                return pages * resource.getpagesize() / 2**20
        return None

    def _read_log(self, stream: IO[bytes]) -> None:
        with contextlib.suppress(ValueError):  # closed by `kill`
            for raw in stream:
                self.log.append(line := raw.decode(errors="replace").rstrip())
                self._echo(line)


def _limit_files(pid: int, full: bool) -> None:
    if not hasattr(resource, "prlimit") and not full:  # only Linux can fill the disk
        return
    _, most = resource.prlimit(pid, resource.RLIMIT_FSIZE)
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (0 if full else most, most))


def _run_afflicted(shared: int) -> None:
    switches, true_time = mmap.mmap(shared, _SWITCHES.size), time.time
    _limit_files(os.getpid(), _SWITCHES.unpack(switches)[2])
    time.time = lambda: true_time() + _SWITCHES.unpack(switches)[0]

    from controller.planner.planner import Planner
    from controller.planner.program import SolverError

    def plan(*arguments: Any, real: Callable[..., Any] = Planner.plan, **keys: Any) -> Any:
        if _SWITCHES.unpack(switches)[1]:
            raise SolverError("the simulator makes every solve fail")
        return real(*arguments, **keys)

    def end_with_parent() -> None:
        os.read(0, 1)  # the pipe closes when the parent ends, however it ends
        os.kill(os.getpid(), signal.SIGTERM)

    Planner.plan = plan  # type: ignore[method-assign]
    threading.Thread(target=end_with_parent, daemon=True).start()
    runpy.run_module("hearthflex", run_name="__main__")


if __name__ == "__main__":
    _run_afflicted(int(sys.argv.pop(1)))
