"""The modelled disk, with the launches' files on it."""

import dataclasses
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from meter import Sample, cpu_seconds, measure, touch_memory
from peers import View, view_of
from programs import HERE, launch, run


class Rig:
    """An ext4 on a modelled disk under `folder`, which holds the launches' files in `tree`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.disk = folder / "disk"
        self.tree = self.disk / "fs" / "tree"
        self.augurfs = self.view("augurfs")
        self.device_daemon = 0

    def view(self, way: str, source: Path | None = None) -> View:
        """The peers' mountpoints are as deep as the tree, so that paths take as long to follow."""
        return view_of(way, source or self.tree, self.disk / "ways")

    def slowdisk(self, command: str, *arguments: str) -> str:
        return run(HERE / "slowdisk.sh", command, self.disk, *arguments)

    @contextmanager
    def running(self) -> Iterator[None]:
        self.slowdisk("up")
        try:
            self.device_daemon = int(run("pgrep", "--full", f"^{self.disk}/slowdisk "))
            yield
        finally:
            self.slowdisk("model", "none")
            self.slowdisk("down")

    @contextmanager
    def prepared(self, kept: Path | None = None) -> Iterator[None]:
        """`kept` is a folder in which a copy of the untouched disk saves later runs from making it."""
        self.disk.mkdir(exist_ok=True)
        reused = kept is not None and (kept / "image").exists()
        if kept and reused:
            run("cp", "--sparse=always", *(kept / name for name in ("image", "slowdisk", "readahead")), self.disk)
            run("sync", self.disk / "image")
        with self.running():
            if not reused:
                launch("prepare", self.tree)
                run("g++", "-std=c++20", "-O2", "-pthread", "-o", self.disk / "readahead", HERE / "readahead.cpp")
            if kept and not reused:
                self.slowdisk("save")
                kept.mkdir(parents=True, exist_ok=True)
                run("cp", self.disk / "slowdisk", self.disk / "readahead", kept)
                run("mv", self.disk / "saved", kept / "image")
            yield

    def make_cold(self, model: str) -> None:
        """Empties every cache of the disk. No daemon may be running on it."""
        self.slowdisk("model", "none")
        self.slowdisk("cold")
        touch_memory(512 << 20)
        self.slowdisk("model", model)

    @contextmanager
    def state_kept(self, state: Path) -> Iterator[Callable[[], None]]:
        """Gives a way to put the state back, in place, so that no timed run learns from those before it."""
        with tempfile.TemporaryDirectory(dir=self.folder) as kept:
            run("cp", "-aT", state, kept)

            def restore() -> None:
                for file in [path for path in state.rglob("*") if path.is_file()]:
                    if not (kept / file.relative_to(state)).exists():
                        file.unlink()
                for original in [path for path in Path(kept).rglob("*") if path.is_file()]:
                    file = state / original.relative_to(kept)
                    if not file.exists() or file.stat().st_mtime_ns != original.stat().st_mtime_ns:
                        run("dd", f"if={original}", f"of={file}", "bs=1M", "conv=notrunc", "status=none")
                        os.truncate(file, original.stat().st_size)
                        shutil.copystat(original, file)

            yield restore

    def measure(self, work: Callable[[], object]) -> Sample:
        """The process that models the disk is left out of the machine's CPU time."""
        before, modelling = self.device_counts(), cpu_seconds([self.device_daemon])
        sample = measure(work)
        modelling = cpu_seconds([self.device_daemon]) - modelling
        reads, read_bytes, _, _, seeks = (new - old for old, new in zip(before, self.device_counts()))
        return dataclasses.replace(sample, machine_cpu=sample.machine_cpu - modelling, reads=reads, read_bytes=read_bytes, seeks=seeks)

    def device_counts(self) -> list[int]:
        return [int(count) for count in (self.disk / "dev" / "stats").read_text().split()]

    @contextmanager
    def unmounting(self, view: View | None = None) -> Iterator[None]:
        """Afterwards takes the delay away, and unmounts the view, or augurfs, if it is mounted."""
        try:
            yield
        finally:
            self.slowdisk("model", "none")
            (view or self.augurfs).unmount()

    def paths_used(self, name: str) -> Path:
        """Lists what a launch opens ("r PATH") or only looks up ("s PATH"), in order, for ideal readahead."""
        listing, log = self.folder / f"{name}.paths", self.folder / "strace"
        if listing.exists():
            return listing
        run("strace", "-f", "-qq", "--seccomp-bpf", "-e", "trace=%file", "-o", log, HERE / "launches.sh", name, self.tree)
        lines: dict[str, None] = {}
        for line in log.read_text(errors="replace").splitlines():
            if call := re.search(rf'(\w+)\((?:AT_FDCWD, )?"({re.escape(str(self.tree))}/[^"]*)"', line):
                lines[f"{'r' if call[1].startswith('open') else 's'} {call[2]}\n"] = None
        listing.write_text("".join(lines))
        return listing
