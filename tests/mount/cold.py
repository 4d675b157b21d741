"""What the tests of cold files share."""

import os
import random
import stat

from harness import report

SUFFIX = ".augurfs.gz"


def text(size, seed=0):
    """It shrinks to about a third, and no two blocks are alike."""
    r = random.Random(seed)
    words = [r.randbytes(r.randrange(2, 6)).hex().encode() for _ in range(300)]
    return b" ".join(r.choices(words, k=size // 4 + 1))[:size]


def compress(path, *flags):
    return report("compress", path, "--older-than", "0s", *flags)


def stored(mount, name):
    return mount.beneath / (name + SUFFIX)


def look(top):
    """All that programs can see of a tree, short of reading its files."""
    found = {}
    for directory, _, _ in os.walk(top):
        for entry in os.scandir(directory):
            st = os.lstat(entry.path)
            assert entry.inode() == st.st_ino
            xattrs = {} if stat.S_ISLNK(st.st_mode) else {name: os.getxattr(entry.path, name) for name in os.listxattr(entry.path)}
            blocks = None if entry.is_dir() else (st.st_size, st.st_blocks, st.st_atime_ns)
            assert found.setdefault(os.path.relpath(entry.path, top), facts := (st.st_ino, st.st_mode, st.st_nlink, st.st_uid, st.st_gid, st.st_mtime_ns, st.st_ctime_ns, blocks, xattrs)) is facts
    return found
