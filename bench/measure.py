"""The method that the sections share: interleaved rounds, medians, and CPU steal."""

import statistics
import sys
import time
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

Key = TypeVar("Key", bound=Hashable)
MAX_STEAL_PERCENT = 3


@dataclass(frozen=True)
class Options:
    quick: bool
    rounds: int
    seconds: float
    workloads: list[str]
    contestants: list[str]
    variants: bool
    chart: Path | None
    baseline: Path | None


def progress(text: str) -> None:
    print(f"    {text}", file=sys.stderr, flush=True)


def interleaved_medians(trials: Mapping[Key, Callable[[], float]], rounds: int) -> dict[Key, float]:
    """Runs every trial once a round, starting each round one further on, so that drift falls on all."""
    keys = list(trials)
    samples = {key: [] for key in keys}
    for turn in range(rounds):
        first = turn % len(keys)
        for key in keys[first:] + keys[:first]:
            samples[key].append(trials[key]())
    return {key: statistics.median(values) for key, values in samples.items()}


def seconds_of(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


class Steal:
    """The share of CPU time that the hypervisor has given to other machines since this was made."""

    def __init__(self) -> None:
        self._before = self._ticks()

    @staticmethod
    def _ticks() -> list[int]:
        stat = Path("/proc/stat")
        return [int(ticks) for ticks in stat.read_text().split()[1:9]] if stat.exists() else []

    def __str__(self) -> str:
        spent = [now - before for now, before in zip(self._ticks(), self._before)]
        if not any(spent):
            return "unknown"
        percent = 100 * spent[-1] / sum(spent)
        return f"{percent:.1f}%" + (" (**too high to trust**)" if percent > MAX_STEAL_PERCENT else "")
