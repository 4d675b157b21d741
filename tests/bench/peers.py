"""One directory, seen plain and through each of the filesystems that augurfs is compared with."""

import json
import os
import select
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from meter import io_counts
from programs import AUGURFS, run

PEERS = ("bindfs", "mergerfs")
WAYS = ("ext4", *PEERS, "augurfs")
# No peer, since its writes return before they are in the source.
WRITEBACK = "mergerfs with writeback"

MERGERFS_CACHES = "cache.files=full,cache.entry=3600,cache.attr=3600,cache.negative_entry=3600,cache.readdir=true,cache.symlinks=true,use_ino,minfreespace=1M"
BINDFS_CACHES = "kernel_cache,entry_timeout=3600,attr_timeout=3600,negative_timeout=3600"
# Without it, libfuse 2 cuts every write into pages. libfuse 3 refuses the option.
BIG_WRITES = ",big_writes" * ("libfuse.so.2" in run("sh", "-c", 'ldd "$(command -v bindfs)" 2>&1 || true'))


@dataclass(frozen=True)
class View:
    way: str
    source: Path
    path: Path

    def daemons(self) -> tuple[int, ...]:
        if self.way == "ext4":
            return ()
        if self.way == "augurfs":
            status = json.loads(run(AUGURFS, "status", self.path, "--json"))
            return status["pid"], status["supervisor"]["pid"]
        return (int(run("pgrep", "--newest", "--full", f"^{self.way.split()[0]} .* {self.path}$")),)

    def mount(self, *flags: object) -> None:
        """The flags are for augurfs."""
        if self.way == "augurfs":
            run(AUGURFS, "mount", self.source, *[self.path] * (self.path != self.source), *flags)
        elif self.way == "bindfs":
            run("bindfs", "--multithreaded", "-o", BINDFS_CACHES + BIG_WRITES, self.source, self.path)
        elif self.way != "ext4":
            run("mergerfs", "-o", MERGERFS_CACHES + ",cache.writeback=true" * (self.way == WRITEBACK), self.source, self.path)

    def unmount(self) -> None:
        """Returns when the daemon has let go of the source."""
        mounts = (line.split() for line in Path("/proc/self/mounts").read_text().splitlines())
        if not any(where == str(self.path) and kind.startswith("fuse") for _, where, kind, *_ in mounts):
            return
        if self.way == "augurfs":
            run(AUGURFS, "unmount", self.path)
            return
        daemon = os.pidfd_open(self.daemons()[0])
        run("umount", self.path)
        select.select([daemon], [], [], 30)
        os.close(daemon)

    @contextmanager
    def mounted(self, *flags: object) -> Iterator["View"]:
        self.mount(*flags)
        try:
            yield self
        finally:
            self.unmount()


def view_of(way: str, source: Path, mountpoints: Path) -> View:
    """augurfs is mounted over the source, as people do. mergerfs cannot be, so the peers get a folder in `mountpoints`."""
    if way in ("ext4", "augurfs"):
        return View(way, source, source)
    mountpoint = mountpoints / way.replace(" ", "-")
    mountpoint.mkdir(parents=True, exist_ok=True)
    return View(way, source, mountpoint)


def check_caches(folder: Path) -> None:
    """Stops the benchmark if a peer is asked again for what the kernel should have kept."""
    source = folder / "cache-check"
    source.mkdir()
    size = 1 << 20
    (source / "file").write_bytes(bytes(size))
    for way in PEERS:
        with view_of(way, source, folder / "mountpoints").mounted() as view:
            daemons = view.daemons()
            (view.path / "file").read_bytes()
            names = [view.path / name for name in ("file", "missing")]
            for name in names:
                name.exists()
            time.sleep(1.1)  # libfuse's own timeouts are of a second.
            calls = io_counts(daemons, "syscr")
            for name in names:
                name.exists()
            if io_counts(daemons, "syscr") != calls:
                raise SystemExit(f"the kernel keeps no names or attributes for {way}; mend its options in {__file__}")
            read = io_counts(daemons, "rchar")
            (view.path / "file").read_bytes()
            if io_counts(daemons, "rchar") - read >= size:
                raise SystemExit(f"the kernel keeps no contents for {way}; mend its options in {__file__}")
