"""Time and memory, measured the same way in every process."""

import re
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np


class Spent(NamedTuple):
    wall_ms: float
    cpu_ms: float


def timed(work):
    wall, cpu = time.perf_counter(), time.process_time()
    result = work()
    return result, Spent(1000 * (time.perf_counter() - wall), 1000 * (time.process_time() - cpu))


def summary(spent):
    """The first plan builds the problem, so it stands apart."""
    wall_ms, cpu_ms = np.array(spent[1:]).T
    return {
        "median_ms": float(np.median(wall_ms)),
        "p99_ms": float(np.quantile(wall_ms, 0.99)),
        "cpu_median_ms": float(np.median(cpu_ms)),
        "cpu_p99_ms": float(np.quantile(cpu_ms, 0.99)),
        "first_ms": spent[0].wall_ms,
        "plans": len(spent),
    }


def resident_mib(pid="self", field="VmRSS"):
    """`VmHWM` is the peak."""
    status = Path(f"/proc/{pid}/status").read_text(encoding="utf-8")
    return int(re.search(rf"{field}:\s*(\d+)", status)[1]) / 1024
