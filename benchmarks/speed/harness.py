"""Measuring time and memory, and holding each figure against its target."""

import multiprocessing
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Target:
    """One measured figure with its bound. ``measured`` is None where a peer is absent."""

    name: str
    measured: float | None
    at_most: float | None = None
    at_least: float | None = None
    unit: str = "×"
    detail: str = ""

    @property
    def met(self) -> bool:
        if self.measured is None:
            return True
        return (self.at_most is None or self.measured <= self.at_most) and (
            self.at_least is None or self.measured >= self.at_least
        )


def best_times(*calls: Callable[[], Any], repeats: int = 3) -> list[float]:
    """The best wall time of each call, in seconds, taking turns so that all meet the same load."""
    best = [float("inf")] * len(calls)
    for _ in range(repeats):
        for position, call in enumerate(calls):
            start = time.perf_counter()
            call()
            best[position] = min(best[position], time.perf_counter() - start)
    return best


def peak_gigabytes(function: Callable[..., Any], *arguments: Any) -> float:
    """The peak resident memory of a fresh process that runs a module-level function."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_run_and_measure, function, *arguments).result()


def _run_and_measure(function: Callable[..., Any], *arguments: Any) -> float:
    function(*arguments)
    # getrusage would report the parent's peak, which a child inherits on Linux.
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e9
