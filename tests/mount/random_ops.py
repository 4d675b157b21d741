"""Makes the same seeded random calls in two directories, and compares all that they return."""

import errno
import mmap
import os
import random
import stat

from harness import RENAME_EXCHANGE, RENAME_NOREPLACE, renameat2

NAMES = [b"a", b"b", b"c", b"d", b"\xff\xfe not utf-8", b"n" * 255]
MODES = [0o644, 0o600, 0o755, 0o700, 0o444, 0o2755, 0o4755, 0o1777, 0o666]


def describe(st):
    regular_or_link = stat.S_ISREG(st.st_mode) or stat.S_ISLNK(st.st_mode)
    return (oct(st.st_mode), st.st_nlink, st.st_uid, st.st_gid, st.st_size if regular_or_link else None)


def snapshot(top, skip=()):
    """Every name with its attributes and contents, and which names share an inode."""
    found, first_names = {}, {}

    def visit(relative):
        path = os.path.join(top, relative)
        st = os.lstat(path)
        entry = [describe(st), first_names.setdefault(st.st_ino, relative)]
        if stat.S_ISLNK(st.st_mode):
            entry.append(os.readlink(path))
        elif os.access(path, os.R_OK):
            entry.append({name: os.getxattr(path, name) for name in os.listxattr(path)})
            if stat.S_ISREG(st.st_mode):
                with open(path, "rb") as file:
                    entry.append(file.read())
            elif stat.S_ISDIR(st.st_mode) and os.access(path, os.X_OK):
                for name in sorted(os.listdir(path)):
                    visit(os.path.join(relative, name))
        found[relative] = entry

    for name in sorted(os.listdir(top)):
        if name not in skip:
            visit(name)
    return found


class Side:
    """One of the two directories, with its open files. Each method is one operation."""

    def __init__(self, top):
        self.top = os.fsencode(top)
        self.files = {}

    def path(self, r):
        names = NAMES if r.random() < 0.2 else NAMES[:4]
        return os.path.join(self.top, *(r.choice(names) for _ in range(r.choice([1, 1, 1, 2, 2, 3]))))

    @staticmethod
    def data(r, size):
        return r.randbytes(size)

    def file(self, r):
        if (fd := self.files.get(r.randrange(6))) is None:
            raise OSError(errno.EBADF, "no file is open in that slot")
        return fd

    def close_all(self):
        while self.files:
            os.close(self.files.popitem()[1])

    def op_open(self, r):
        flags = r.choice([os.O_RDONLY, os.O_WRONLY, os.O_RDWR, os.O_RDWR]) | os.O_NONBLOCK
        for flag, chance in ((os.O_CREAT, 0.6), (os.O_EXCL, 0.1), (os.O_TRUNC, 0.1), (os.O_APPEND, 0.2), (os.O_NOFOLLOW, 0.1)):
            flags |= flag if r.random() < chance else 0
        fd = os.open(self.path(r), flags, r.choice(MODES))
        slot = r.randrange(6)
        if slot in self.files:
            os.close(self.files.pop(slot))
        if stat.S_ISREG(os.fstat(fd).st_mode):
            self.files[slot] = fd
        else:
            os.close(fd)

    op_open_again = op_open_more = op_open

    def op_write(self, r):
        return os.write(self.file(r), self.data(r, r.choice([1, 100, 4096, 5000, 200_000])))

    def op_pwrite(self, r):
        return os.pwrite(self.file(r), self.data(r, r.randrange(9000)), r.randrange(300_000))

    def op_read(self, r):
        return os.read(self.file(r), r.randrange(20_000))

    def op_pread(self, r):
        return os.pread(self.file(r), r.randrange(300_000), r.randrange(100_000))

    def op_seek(self, r):
        return os.lseek(self.file(r), r.randrange(5000), r.choice([os.SEEK_SET, os.SEEK_END]))

    def op_map(self, r):
        fd = self.file(r)
        if os.fstat(fd).st_size < 10:
            return None
        with mmap.mmap(fd, 0) as mapping:
            at = r.randrange(len(mapping) - 9)
            mapping[at : at + 5] = r.randbytes(5)
            return mapping[at : at + 9]

    def op_ftruncate(self, r):
        os.ftruncate(self.file(r), r.randrange(20_000))

    def op_truncate(self, r):
        os.truncate(self.path(r), r.randrange(20_000))

    def op_fallocate(self, r):
        os.posix_fallocate(self.file(r), r.randrange(50_000), 1 + r.randrange(50_000))

    def op_copy_range(self, r):
        source, target, count = self.file(r), self.file(r), r.randrange(30_000)
        return os.copy_file_range(source, target, count, r.randrange(5000), r.randrange(5000))

    def op_fsync(self, r):
        if r.random() < 0.1:
            os.fsync(self.file(r))

    def op_fstat(self, r):
        return describe(os.fstat(self.file(r)))

    def op_stat(self, r):
        return describe(os.stat(self.path(r), follow_symlinks=r.random() < 0.5))

    def op_access(self, r):
        return os.access(self.path(r), r.choice([os.R_OK, os.W_OK, os.X_OK]))

    def op_list(self, r):
        with os.scandir(self.path(r)) as entries:
            return sorted((entry.name, entry.is_symlink(), entry.is_dir(follow_symlinks=False)) for entry in entries)

    def op_mkdir(self, r):
        os.mkdir(self.path(r), r.choice([0o777, 0o755, 0o700]))

    def op_rmdir(self, r):
        os.rmdir(self.path(r))

    def op_unlink(self, r):
        os.unlink(self.path(r))

    op_unlink_again = op_unlink

    def op_rename(self, r):
        renameat2(self.path(r), self.path(r), r.choice([0, 0, RENAME_NOREPLACE, RENAME_EXCHANGE]))

    def op_link(self, r):
        os.link(self.path(r), self.path(r), follow_symlinks=False)

    def op_symlink(self, r):
        if r.random() < 0.4:
            os.symlink(r.choice(NAMES), self.path(r))

    def op_readlink(self, r):
        return os.readlink(self.path(r))

    def op_mkfifo(self, r):
        if r.random() < 0.2:
            os.mkfifo(self.path(r), r.choice(MODES))

    def op_chmod(self, r):
        path = self.path(r)
        os.chmod(path, r.choice(MODES) | (0o700 if os.path.isdir(path) else 0))

    def op_fchmod(self, r):
        os.fchmod(self.file(r), r.choice(MODES))

    def op_utime(self, r):
        path = self.path(r)
        os.utime(path, ns=(r.randrange(2**60), r.randrange(2**60)), follow_symlinks=False)
        st = os.lstat(path)
        return st.st_atime_ns, st.st_mtime_ns

    def op_setxattr(self, r):
        os.setxattr(self.path(r), f"user.{r.randrange(3)}", r.randbytes(r.randrange(200)), r.choice([0, os.XATTR_CREATE, os.XATTR_REPLACE]))

    def op_getxattr(self, r):
        return os.getxattr(self.path(r), f"user.{r.randrange(3)}")

    def op_removexattr(self, r):
        os.removexattr(self.path(r), f"user.{r.randrange(3)}")


OPERATIONS = sorted(name for name in dir(Side) if name.startswith("op_"))


def outcome(side, operation, seed):
    try:
        return "ok", getattr(side, operation)(random.Random(seed))
    except OSError as error:
        return "failed", errno.errorcode[error.errno]


def compare(plain, mounted, seed, steps, between=lambda step: None, closes_every=None):
    """Returns how many operations succeeded."""
    sides = Side(plain), Side(mounted)
    r = random.Random(seed)
    succeeded = 0
    try:
        for step in range(steps):
            operation, step_seed = r.choice(OPERATIONS), r.getrandbits(64)
            expected, found = (outcome(side, operation, step_seed) for side in sides)
            assert found == expected, f"seed {seed}, step {step}: {operation}"
            succeeded += expected[0] == "ok"
            for side in sides if closes_every and step % closes_every == 0 else ():
                side.close_all()
            between(step)
    finally:
        for side in sides:
            side.close_all()
    return succeeded
