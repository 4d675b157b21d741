"""Has the augurfs that AUGURFS names write the archives of tests/fixtures, which test_formats.py opens.

Those that are there stand for what users have stored, and are never written again. For a new version of a format, as root:

    AUGURFS=build/augurfs unshare -m /usr/bin/python3 tests/mount/fixture_writer.py NUMBER
"""

import json
import os
import sys
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path

from cold import SUFFIX, compress, stored
from faults import Faults, ext4_on
from harness import SETTLE, Mount, augurfs, eventually, make_files, run, shell

FIXTURES = Path(__file__).resolve().parents[1] / "fixtures"
BLOCK = 1 << 16
# Its index takes three gzip members.
LARGE_BLOCKS = 4097
NAMES = ["small", "n" * 243, "n" * 244, "n" * 255, "é" * 127, "\U0001f600" * 63]
XATTR_TAR = ("tar", "--xattrs", "--xattrs-include=user.*")
HOT_SIZE = ("--hot-size", "256K")


def block(number):
    return (b"%d\n" % number).ljust(BLOCK, b".")


DATA = block(0) + block(1) + b"the end\n"


def facts(top):
    return {str(path.relative_to(top)): [(st := path.stat()).st_ino, st.st_size, st.st_mtime_ns, st.st_ctime_ns] for path in top.rglob("*")}


def figures(mount):
    """One from each of the state files cold, habits and attributes."""
    status = mount.status()
    return [status["cold"]["files"], status["cold"]["saved_bytes"], status["anomaly"]["threshold"], status["able"]["files_learned"]]


def write_cold_files(mount):
    for name in NAMES:
        (mount.source / name).write_bytes(DATA)
    shell("chmod 640 small; setfattr -n user.note -v kept small; cp n" + "n" * 242 + " sparse; truncate -s 1M sparse", mount.source)
    with open(mount.source / "large", "wb") as file:
        file.writelines(map(block, range(LARGE_BLOCKS)))
    mount.mount("--hot-size", "0")
    assert compress(mount.path)["files"] == len(NAMES) + 2
    (mount.path / "own").mkdir()
    (mount.path / f"own/small{SUFFIX}").write_bytes(stored(mount, "small").read_bytes())
    mount.clean_up()


def write_unmounted_source(mount):
    """Returns what the mount showed."""
    names = " ".join(make_files(mount.source / "used", 30, size=200))
    (mount.source / "dir").mkdir()
    (mount.source / "dir/file").write_bytes(DATA)
    mount.mount(*HOT_SIZE)
    assert compress(mount.path)["files"] == 1
    shell(f"mkdir linked; ln dir/file{SUFFIX} linked; touch linked/file", mount.source)
    (mount.path / "linked/file").unlink()
    shell(f"for i in $(seq 20); do cat {names} > out; rm out; done", mount.path / "used")
    time.sleep(SETTLE)
    augurfs("repack", mount.path)
    mount.remount(*HOT_SIZE)
    shown = {"figures": figures(mount), "facts": facts(mount.path)}
    assert all(shown["figures"])
    mount.clean_up()
    return shown


def write_crashed_source(mount, faults):
    """Kills a daemon with a change under way in each directory. Returns the inodes that are to have the names."""
    def freeze(file):
        augurfs("compress", file, "--older-than", "0s", check=False)

    def thaw(file):
        open(file, "r+b").close()

    changes = {"freeze.linked": freeze, "freeze.emptied": freeze, "thaw.aside": thaw, "thaw.named": thaw,
               "empty.emptied": lambda file: os.truncate(file, 0), "replace.renamed": lambda file: file.with_name("new").rename(file),
               "birth.moving": lambda file: file.write_text("born hot\n")}
    inodes = {}
    for point in changes:
        (mount.source / point).mkdir()
        if point != "birth.moving":
            (mount.source / point / "file").write_bytes(DATA)
            inodes[point] = (mount.source / point / "file").stat().st_ino
    (mount.source / "replace.renamed/new").write_text("new\n")
    inodes["replace.renamed"] = (mount.source / "replace.renamed/new").stat().st_ino
    mount.mount(*HOT_SIZE, "--born-hot", "always", prefix=faults.prefix)
    for point, change in changes.items():
        if change != freeze:
            compress(mount.path / point)

    def attempt(point):
        with suppress(OSError):
            changes[point](mount.path / point / "file")

    threads = [threading.Thread(target=attempt, args=[point]) for point in changes]
    for point, thread in zip(changes, threads):
        faults.arm(point)
        thread.start()
        eventually(lambda: not (faults.folder / point).exists())
    mount.kill()
    for thread in threads:
        thread.join()
    run("fusermount3", "-u", mount.path)
    mount.clean_up()
    return inodes


def main(number):
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        write_cold_files(mount := Mount(scratch / "cold"))
        with open(FIXTURES / f"cold-{number}.tar.xz", "xb") as archive:
            run(*XATTR_TAR, "--format=posix", "--exclude=.augurfs", "-cJf", archive.name, "-C", mount.source, ".")
        # Only an image keeps inode numbers, change times and birth times.
        with ext4_on(scratch / "image", scratch / "disk", "128M") as disk:
            shown = write_unmounted_source(Mount(disk / "unmounted")) | {"inodes": write_crashed_source(Mount(disk / "crashed"), Faults(scratch))}
            (disk / "shown.json").write_text(json.dumps(shown))
            shell("rm -f */source/.augurfs/log; sync -f .; fstrim .", disk)
        shell(f"set -C; xz -e < image > {FIXTURES}/disk-{number}.img.xz", scratch)


if __name__ == "__main__":
    main(int(sys.argv[1]))
