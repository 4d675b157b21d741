"""What a piece of work costs: time on the wall, on the daemon's processors and on all of the machine's."""

import dataclasses
import mmap
import os
import statistics
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")


@dataclasses.dataclass(frozen=True)
class Sample:
    seconds: float
    daemon_cpu: float = 0
    machine_cpu: float = 0
    reads: int = 0
    read_bytes: int = 0
    seeks: int = 0


def cpu_seconds(pids: Iterable[int]) -> float:
    """Exact, and with that of threads that have ended: the clock that clock_getcpuclockid() would name."""
    return sum(time.clock_gettime((~pid << 3) | 2) for pid in pids)


def machine_cpu_seconds() -> float:
    """Since some fixed moment. It is what the idle time leaves, since the kernel clocks that and only samples the rest."""
    total, *cores = (line.split() for line in Path("/proc/stat").read_text().splitlines() if line.startswith("cpu"))
    idle, waiting, stolen = int(total[4]), int(total[5]), int(total[8])
    return len(cores) * time.monotonic() - (idle + waiting + stolen) / os.sysconf("SC_CLK_TCK")


def io_counts(pids: Iterable[int], *names: str) -> int:
    """The sum of these lines of /proc/PID/io."""
    lines = (line.split(": ") for pid in pids for line in Path(f"/proc/{pid}/io").read_text().splitlines())
    return sum(int(count) for name, count in lines if name in names)


def wait_for_rest(pids: Sequence[int]) -> None:
    """Until they take under a twentieth of a core, or for three seconds."""
    for _ in range(30 if pids else 0):
        before = cpu_seconds(pids)
        time.sleep(0.1)
        if cpu_seconds(pids) - before < 0.005:
            return


def touch_memory(size: int) -> None:
    """A virtual machine hands free memory back to its host, and pays ten times over when it next uses it.

    Whose turn that falls into is chance. What is touched and freed here is the first to be used again.
    """
    mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE | mmap.MAP_POPULATE).close()


def measure(work: Callable[[], object], daemons: Sequence[int] = ()) -> Sample:
    """What the daemons go on doing afterwards counts toward the CPU times, and is over before another way is timed."""
    daemon_cpu, machine_cpu, start = cpu_seconds(daemons), machine_cpu_seconds(), time.perf_counter()
    work()
    seconds = time.perf_counter() - start
    wait_for_rest(daemons)
    return Sample(seconds, cpu_seconds(daemons) - daemon_cpu, max(0, machine_cpu_seconds() - machine_cpu))


def in_turn(ways: Iterable[T], turn: int) -> list[T]:
    """Each turn starts with another way, so that none always follows the same one."""
    order = list(ways)
    first = turn % len(order)
    return order[first:] + order[:first]


def median(samples: Sequence[Sample], field: str = "seconds") -> float:
    return float(statistics.median(getattr(sample, field) for sample in samples))


def time_ratio(samples: Sequence[Sample], others: Sequence[Sample]) -> float:
    """Round by round, which cancels the slow changes of the machine's speed."""
    return statistics.median(sample.seconds / other.seconds for sample, other in zip(samples, others, strict=True))
