"""The modelled disk, and the ways of running a launch on it."""

import os
import re
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).resolve().parent
AUGURFS = Path(os.environ.get("AUGURFS", HERE.parents[1] / "build" / "augurfs"))
BINDFS_CACHES = "kernel_cache,entry_timeout=3600,attr_timeout=3600,negative_timeout=3600"
TIMEOUT = 600


def run(*command: object) -> str:
    return subprocess.run([str(word) for word in command], check=True, stdout=subprocess.PIPE, text=True, timeout=TIMEOUT).stdout


@dataclass(frozen=True)
class Sample:
    seconds: float
    reads: int = 0
    read_bytes: int = 0
    seeks: int = 0
    daemon_cpu: float = 0


class Rig:
    """An ext4 on a modelled disk under `folder`, which holds the launches' files in `tree`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.disk = folder / "disk"
        self.tree = self.disk / "fs" / "tree"

    def slowdisk(self, command: str, *arguments: str) -> str:
        return run(HERE / "slowdisk.sh", command, self.disk, *arguments)

    @contextmanager
    def empty_disk(self) -> Iterator[None]:
        self.slowdisk("up")
        try:
            yield
        finally:
            self.slowdisk("model", "none")
            self.slowdisk("down")

    @contextmanager
    def prepared(self) -> Iterator[None]:
        with self.empty_disk():
            run(HERE / "launches.sh", "prepare", self.tree)
            run("g++", "-std=c++20", "-O2", "-pthread", "-o", self.folder / "readahead", HERE / "readahead.cpp")
            yield

    def make_cold(self, model: str) -> None:
        """Empties every cache of the disk. No daemon may be running on it."""
        self.slowdisk("model", "none")
        self.slowdisk("cold")
        self.slowdisk("model", model)

    def launch(self, name: str) -> None:
        run(HERE / "launches.sh", name, self.tree)

    def run_quietly(self, command: Sequence[object]) -> None:
        subprocess.run([str(word) for word in command], check=True, stdout=subprocess.DEVNULL, timeout=TIMEOUT)

    @contextmanager
    def state_kept(self, state: Path) -> Iterator[Callable[[], None]]:
        """Gives a way to put the state back, in place, so that no timed run learns from those before it."""
        with tempfile.TemporaryDirectory(dir=self.folder) as kept:
            run("cp", "-aT", state, kept)

            def restore() -> None:
                for file in state.iterdir():
                    original = Path(kept) / file.name
                    if not original.exists():
                        file.unlink()
                    elif file.stat().st_mtime_ns != original.stat().st_mtime_ns:
                        run("dd", f"if={original}", f"of={file}", "bs=1M", "conv=notrunc", "status=none")
                        os.truncate(file, original.stat().st_size)
                        shutil.copystat(original, file)

            yield restore

    def measure(self, work: Callable[[], None]) -> Sample:
        before = [int(n) for n in (self.disk / "dev" / "stats").read_text().split()]
        start = time.perf_counter()
        work()
        seconds = time.perf_counter() - start
        after = [int(n) for n in (self.disk / "dev" / "stats").read_text().split()]
        return Sample(seconds, after[0] - before[0], after[1] - before[1], after[4] - before[4])

    def mount_augurfs(self, *flags: str) -> None:
        run(AUGURFS, "mount", self.tree, *flags)

    def mount_bindfs(self) -> None:
        run("bindfs", "--multithreaded", "-o", BINDFS_CACHES, self.tree, self.tree)

    def daemon(self) -> int:
        """The process whose command line names the tree."""
        return int(run("pgrep", "--newest", "--full", f"^[^ ]*(augurfs|bindfs) .*{self.tree}"))

    def unmount(self) -> None:
        """Unmounts whatever is on the tree, and waits for its daemon to let go of the disk."""
        self.slowdisk("model", "none")
        kinds = [line.split()[2] for line in Path("/proc/self/mounts").read_text().splitlines() if line.split()[1] == str(self.tree)]
        if "fuse.augurfs" in kinds:
            run(AUGURFS, "unmount", self.tree)
        elif kinds:
            run("umount", self.tree)
            time.sleep(0.3)

    @contextmanager
    def unmounting(self) -> Iterator[None]:
        try:
            yield
        finally:
            self.unmount()

    def paths_used(self, name: str) -> Path:
        """Lists what a launch opens ("r PATH") or only looks up ("s PATH"), in order, for ideal readahead."""
        log = self.folder / "strace"
        run("strace", "-f", "-qq", "-e", "trace=%file", "-o", log, HERE / "launches.sh", name, self.tree)
        lines: dict[str, None] = {}
        for line in log.read_text(errors="replace").splitlines():
            if call := re.search(rf'(\w+)\((?:AT_FDCWD, )?"({re.escape(str(self.tree))}/[^"]*)"', line):
                lines[f"{'r' if call[1].startswith('open') else 's'} {call[2]}\n"] = None
        listing = self.folder / f"{name}.paths"
        listing.write_text("".join(lines))
        return listing

    def launch_with_readahead(self, name: str, listing: Path) -> subprocess.Popen[bytes]:
        reader = subprocess.Popen([self.folder / "readahead", listing])
        try:
            self.launch(name)
        finally:
            reader.kill()
        return reader


def cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
