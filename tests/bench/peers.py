"""One directory, seen plain and through each of the filesystems that augurfs is compared with."""

import json
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from rig import AUGURFS, BINDFS_CACHES, run

WAYS = ("ext4", "bindfs", "mergerfs", "augurfs")
MERGERFS_CACHES = "cache.files=auto-full,cache.entry=3600,cache.attr=3600,cache.negative_entry=3600,cache.readdir=true,cache.symlinks=true,use_ino,minfreespace=1M"


@dataclass(frozen=True)
class Cost:
    seconds: float
    daemon_cpu: float


@dataclass(frozen=True)
class View:
    path: Path
    daemons: tuple[int, ...] = ()

    def cpu_seconds(self) -> float:
        """Exact, and with that of threads that have ended: the clock that clock_getcpuclockid() would name."""
        return sum(time.clock_gettime((~pid << 3) | 2) for pid in self.daemons)

    def cost_of(self, work: Callable[[], object]) -> Cost:
        cpu, start = self.cpu_seconds(), time.perf_counter()
        work()
        return Cost(time.perf_counter() - start, self.cpu_seconds() - cpu)


def processes_of(mountpoint: Path) -> tuple[int, ...]:
    status = json.loads(run(AUGURFS, "status", mountpoint, "--json"))
    return status["pid"], status["supervisor"]["pid"]


@contextmanager
def viewed(way: str, source: Path, *flags: object) -> Iterator[View]:
    """The flags are for augurfs."""
    if way == "ext4":
        yield View(source)
        return
    mountpoint = source.with_name(f"{source.name}-{way}")
    mountpoint.mkdir(exist_ok=True)
    if way == "augurfs":
        run(AUGURFS, "mount", source, mountpoint, *flags)
    elif way == "bindfs":
        run("bindfs", "--multithreaded", "-o", BINDFS_CACHES, source, mountpoint)
    else:
        run("mergerfs", "-o", MERGERFS_CACHES, source, mountpoint)
    try:
        os.stat(mountpoint)
        yield View(mountpoint, processes_of(mountpoint) if way == "augurfs" else (int(run("pgrep", "--newest", "--full", f"^{way} .*{mountpoint}")),))
    finally:
        run(*((AUGURFS, "unmount") if way == "augurfs" else ("umount",)), mountpoint)
