"""Stops a daemon at its fault points (base/faults.h), and gives it disks that fill up and lose power."""

import os
import threading
from contextlib import contextmanager

from harness import eventually, run


class Faults:
    def __init__(self, folder):
        self.folder = folder / "faults"
        self.folder.mkdir()
        self.prefix = ("env", f"AUGURFS_FAULTS={self.folder}")

    def arm(self, point, fails=False):
        (self.folder / "armed").write_text("x" if fails else "")
        (self.folder / "armed").rename(self.folder / point)

    def wait(self):
        eventually((self.folder / "reached").exists)

    def release(self):
        (self.folder / "reached").unlink()

    @contextmanager
    def stopped_at(self, point, action, fails=False):
        """Runs the action beside the block, which begins once the point is reached. Yields a list that gets the outcome."""
        outcome = []

        def act():
            try:
                outcome.append(action())
            except OSError as error:
                outcome.append(error)

        self.arm(point, fails)
        thread = threading.Thread(target=act)
        thread.start()
        try:
            self.wait()
            yield outcome
        finally:
            (self.folder / "reached").unlink(missing_ok=True)
            thread.join()


@contextmanager
def ext4_on(image, folder, size=None):
    """Makes the image first if it is given a size."""
    if size:
        run("truncate", "-s", size, image)
        run("mkfs.ext4", "-qF", "-b", "4096", "-I", "256", "-m", "0", image)
    folder.mkdir(exist_ok=True)
    run("mount", "-o", "loop", image, folder)
    try:
        yield folder
    finally:
        run("umount", "-l", folder)


@contextmanager
def tmpfs_on(folder, size):
    folder.mkdir(exist_ok=True)
    run("mount", "-t", "tmpfs", "-o", f"size={size}", "none", folder)
    try:
        yield folder
    finally:
        run("umount", "-l", folder)


def fill(path, leaving=0):
    """Takes all free space but that."""
    disk = os.statvfs(path.parent)
    with open(path, "wb") as file:
        os.posix_fallocate(file.fileno(), 0, disk.f_bavail * disk.f_frsize - leaving)
