"""Clocks and gauges that the benchmarks share."""

import json
import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np

QUICK = bool(os.environ.get("MULTIBODY_PL_QUICK"))


def timed(function: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The best time of `function` in seconds, and its result."""
    times = []
    for _ in range(1 if QUICK else repeats):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return min(times), result


def sgemm_rate() -> float:
    """Flops a second in large float32 matrix products, on all cores."""
    n = 512 if QUICK else 4096
    left, right = np.random.default_rng(0).random((2, n, n), np.float32)
    return 2 * n**3 / timed(lambda: left @ right, 5)[0]


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(": ")[1] for line in lines if line.startswith("model name")]
    return (
        f"{(names or [platform.processor()])[0]}, {numba.get_num_threads()} threads, sgemm at "
        f"{sgemm_rate() / 1e9:.0f} Gflop/s; NumPy {np.__version__}, Numba {numba.__version__}"
    )


def alone(code: str) -> dict[str, Any]:
    """Run `code` in a new process. Gives its dictionary `result`, and the process's peak memory."""
    ending = """
import json, pathlib, re, resource
status = pathlib.Path("/proc/self/status")  # Linux's getrusage would count the parent's memory too
if status.exists():
    peak = 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", status.read_text())[1])
else:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(json.dumps(result | {"peak GB": peak / 1e9}))
"""
    return json.loads(subprocess.check_output([sys.executable, "-c", code + ending]))
