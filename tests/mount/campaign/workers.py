"""Threads that use the mount, keep their part of the model, and check all that they read."""

import contextlib
import errno
import mmap
import os
import random
import threading
import time

from .disk import MARK, checked, libc
from .model import ASIDE, COLD, Directory, File, Violation, inodes_under, mismatch

NAMES = [f"f{i}" for i in range(5)]
FOLDERS = ["d0", "d1", "d2"]
# Only ever replaced whole by a rename, while the reader reads it.
DOCUMENT = "document"
LARGEST = 160_000

_r = random.Random(0)
_TEXT = b" ".join(_r.choices([MARK] * 12 + [_r.randbytes(4).hex().encode() for _ in range(300)], k=120_000))


def new_bytes(r, size):
    """Text that compresses, and is unlike other such text in every block."""
    start = r.randrange(len(_TEXT) - size)
    return _TEXT[start:start + size].replace(b" ", bytes([r.randrange(128, 256)]))


class Weather:
    """Says when calls may fail, and how."""

    def __init__(self, power_is_cut):
        self.power_is_cut = power_is_cut
        self.errors = frozenset()
        # Odd while a fault lasts.
        self.changes = 0
        # A page that could not be written may be dropped, and the older bytes read again.
        self.writes_may_be_undone = False
        # Handles on newborns of another disk do not outlive a second kill that comes during their recovery.
        self.handles_may_be_lost = False

    def begin(self, *errors):
        self.errors |= frozenset(errors)
        self.changes += 1 + self.changes % 2

    def end(self):
        self.changes += self.changes % 2

    def calm_since(self, changes):
        return changes == self.changes and changes % 2 == 0


class Worker:
    def __init__(self, rig, name, seed):
        self.rig, self.weather, self.name = rig, rig.weather, name
        self.top = rig.model.names[name].now[0]
        self.r = random.Random(seed)
        self.steps = self.failures = self.bytes_read = 0
        self.stopping = False
        self.problem = None
        # Finds out what a call on names has done, if that failed.
        self.unsettled = None
        # The file of this step.
        self.file = None
        self.began = 0
        self.held = []
        # A fault in a mapping gives the kernel EFAULT, where it would give us SIGBUS. So bytes go by way of this.
        self.buffer = os.memfd_create("buffer")
        self.thread = threading.Thread(target=self.run, daemon=True)

    def note(self, text):
        self.rig.note(f"{self.name}: {text}")

    def path(self, *names):
        return "/".join([str(self.rig.path), self.name, *filter(None, names)])

    def run(self):
        try:
            while not self.stopping and not self.weather.power_is_cut():
                self.attempt()
        except BaseException as problem:
            self.problem = problem
        for fd in [self.buffer, *(fd for fd, _ in self.held)]:
            with contextlib.suppress(OSError):
                os.close(fd)

    def attempt(self):
        self.began, self.file = self.weather.changes, None
        try:
            self.settle()
            self.step()
            self.steps += 1
        except OSError as error:
            self.failures += 1
            # A file whose writing failed may report that once more.
            excused = not self.weather.calm_since(self.began) or (self.file and self.file.doubted)
            if not excused or error.errno not in self.weather.errors | {errno.EFAULT}:
                raise Violation(f"{self.name}: a call failed that should not have: {error}") from error
            if self.file:
                self.file.doubted = True
            time.sleep(0.003)

    def settle(self):
        if self.unsettled:
            self.unsettled()
            self.unsettled = None

    @contextlib.contextmanager
    def opened(self, path, flags):
        fd = os.open(path, flags, 0o644)
        try:
            yield fd
        finally:
            os.close(fd)

    def read(self, fd, versions, what, mapped=False):
        if mapped and (size := os.fstat(fd).st_size):
            with mmap.mmap(fd, size, prot=mmap.PROT_READ) as mapping:
                if os.pwrite(self.buffer, mapping, 0) != size:
                    raise OSError(errno.EFAULT, "a page cannot be read")
            found = os.pread(self.buffer, size, 0)
        else:
            found = b""
            while more := os.pread(fd, 1 << 17, len(found)):
                found += more
        self.bytes_read += len(found)
        if why := mismatch(found, versions()):
            raise Violation(f"{what}, as it was read, {why}")

    def check(self, fd, file, what):
        self.read(fd, lambda: file.contents.possible(self.weather.writes_may_be_undone), what, mapped=self.r.random() < 0.2)


class Reader(Worker):
    """Reads a library in the same order again and again, as a launch does, and the writers' documents."""

    def __init__(self, rig, name, seed, writers):
        super().__init__(rig, name, seed)
        self.writers = writers
        self.order = sorted((path, inode) for path, inode in inodes_under(self.top) if isinstance(inode, File))
        self.place = 0

    def step(self):
        path, file = self.order[self.place % len(self.order)]
        self.place += 1
        with self.opened(self.path() + path, os.O_RDONLY) as fd:
            self.check(fd, file, self.name + path)
        if self.place % 8 == 0 and self.writers and not self.weather.writes_may_be_undone:
            writer = self.r.choice(self.writers)
            # The one that is being put there may not be there yet.
            oldest = writer.documents_placed
            with self.opened(writer.path(DOCUMENT), os.O_RDONLY) as fd:
                self.read(fd, lambda: writer.documents[oldest:], f"{writer.name}/{DOCUMENT}")
        time.sleep(0.002)


class Writer(Worker):
    """Changes a directory of its own at random."""

    def __init__(self, rig, name, seed, syncs_all=False):
        super().__init__(rig, name, seed)
        self.documents = list(self.top.names[DOCUMENT].now[0].contents.now)
        self.documents_placed = 0
        weights = {self.create: 10, self.change: 12, self.use_held: 6, self.replace: 4, self.temporary: 3, self.rename: 3,
                   self.link: 1, self.unlink: 3, self.look: 4, self.list_names: 2, self.sync_directory: 2, self.change_folders: 1,
                   self.sync_all: 0.5 * syncs_all}
        self.actions, self.weights = list(weights), list(weights.values())

    def step(self):
        self.r.choices(self.actions, self.weights)[0]()

    # A place is a folder's name, the folder, and a name in it.

    def folders(self):
        return [("", self.top), *((name, inode) for name in FOLDERS if (inode := self.top.slot(name).now[0]))]

    def place(self, taken=None):
        places = [(*folder, name) for folder in self.folders() for name in NAMES]
        places = [place for place in places if taken is None or taken == bool(self.at(place))]
        return self.r.choice(places) if places else None

    def at(self, place):
        return place[1].slot(place[2]).now[0]

    def path_of(self, place):
        return self.path(place[0], place[2])

    def change_names(self, changes, call, witness):
        """`changes` pairs places with their new inodes. The name of `witness` comes or goes with the call."""
        self.note(", ".join(f"{self.path_of(place)} becomes {new}" for place, new in changes))
        before = [self.at(place) for place, _ in changes]
        was_there = bool(self.at(witness))
        links = {}
        for (place, new), old in zip(changes, before):
            place[1].slot(place[2]).may_become(new)
            links[new], links[old] = links.get(new, 0) + 1, links.get(old, 0) - 1
        for inode, change in links.items():
            if inode and change < 0:
                inode.anchored = False
                self.let_go(inode)

        def finish(happened):
            for (place, new), old in zip(changes, before):
                place[1].slot(place[2]).became(new if happened else old)

        self.unsettled = lambda: finish((witness[2] in os.listdir(self.path(witness[0]))) != was_there)
        result = call()
        self.unsettled = None
        finish(True)
        return result

    def let_go(self, file):
        for held in [held for held in self.held if held[1] is file]:
            self.held.remove(held)
            os.close(held[0])

    # Contents.

    def some_bytes(self):
        return new_bytes(self.r, self.r.choice([self.r.randrange(1, 300), self.r.randrange(300, 9000), self.r.randrange(9000, 70_000)]))

    def write(self, fd, file, offset, data, flags=0):
        old = file.contents.now[0]

        def with_first(count):
            return old[:offset].ljust(offset, b"\0") + data[:count] + old[offset + count:]

        self.note(f"writes {len(data)} bytes at {offset} of {file}: {data[:32]!r}")
        file.contents.may_become(with_first(len(data)))
        if os.pwritev(fd, [data], offset, flags) != len(data):
            raise OSError(min(self.weather.errors & {errno.EIO, errno.ENOSPC}, default=errno.EFAULT), "a write was cut short")
        file.contents.became(with_first(len(data)))

    def truncate(self, file, size, call):
        self.note(f"truncates {file} to {size}")
        new = file.contents.now[0][:size].ljust(size, b"\0")
        file.contents.may_become(new)
        result = call()
        file.contents.became(new)
        return result

    def store(self, fd, file):
        old = file.contents.now[0]
        start = self.r.randrange(len(old))
        data = self.some_bytes()[:len(old) - start]
        new = old[:start] + data + old[start + len(data):]
        self.note(f"stores {len(data)} bytes at {start} of {file}: {data[:32]!r}")
        file.contents.may_become(new)
        os.pwrite(self.buffer, data, 0)
        with mmap.mmap(fd, len(old)) as mapping, memoryview(mapping) as view, view[start:start + len(data)] as part:
            if os.preadv(self.buffer, [part], 0) != len(data):
                raise OSError(errno.EFAULT, "a page cannot be written")
        # Unmapping writes the pages back, and has no way to say that it could not.
        if not self.weather.calm_since(self.began):
            os.fsync(fd)
            if file.doubted:
                return
        file.contents.became(new)

    def sync(self, fd, file):
        call = self.r.choice([os.fsync, os.fdatasync])
        self.note(f"calls {call.__name__} on {file}")
        call(fd)
        if not file.doubted and not self.weather.power_is_cut():
            file.contents.synced()

    def edit(self, fd, file, may_map):
        if len(file.contents.now) > 1:
            return self.truncate(file, 0, lambda: os.ftruncate(fd, 0))
        size, choice = len(file.contents.now[0]), self.r.random()
        if size > LARGEST or choice < 0.15:
            length = self.r.randrange(min(size + 5000, LARGEST))
            self.truncate(file, length, lambda: os.ftruncate(fd, length))
        elif choice < 0.4 and size and may_map:
            self.store(fd, file)
        elif choice < 0.7:
            self.write(fd, file, size, self.some_bytes(), os.RWF_APPEND)
        else:
            self.write(fd, file, self.r.randrange(size + 5000), self.some_bytes())

    @contextlib.contextmanager
    def created(self, place):
        self.file = file = File()
        fd = self.change_names([(place, file)], lambda: os.open(self.path_of(place), os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o644), place)
        try:
            yield fd, file
        finally:
            os.close(fd)

    # Actions.

    def create(self):
        if not (place := self.place(taken=False)):
            return
        with self.created(place) as (fd, file):
            if self.r.random() < 0.9:
                self.write(fd, file, 0, self.some_bytes())
            if self.r.random() < 0.3:
                self.note(f"calls fsync on {file}")
                os.fsync(fd)
                # As on ext4, that also makes a new file's name durable.
                if not self.weather.power_is_cut():
                    file.contents.synced()
                    place[1].sync(place[2])
            if self.r.random() < 0.2:
                self.hold(fd, file)

    def hold(self, fd, file):
        self.held.append((os.dup(fd), file))
        if len(self.held) > 3:
            os.close(self.held.pop(0)[0])

    def change(self):
        if not (place := self.place(taken=True)):
            return
        self.file = file = self.at(place)
        path, choice = self.path_of(place), self.r.random()
        if choice < 0.2:
            fd = self.truncate(file, 0, lambda: os.open(path, os.O_WRONLY | os.O_TRUNC))
        else:
            fd = os.open(path, os.O_WRONLY if choice < 0.5 else os.O_RDWR)
        try:
            self.edit(fd, file, may_map=choice >= 0.5)
            if self.r.random() < 0.3:
                self.sync(fd, file)
            if choice > 0.9:
                self.hold(fd, file)
        finally:
            os.close(fd)

    def use_held(self):
        if not self.held:
            return
        fd, self.file = self.r.choice(self.held)
        if self.weather.handles_may_be_lost:
            try:
                os.fsync(fd)
            except OSError:
                self.file.doubted = True
                return self.let_go(self.file)
        self.edit(fd, self.file, may_map=True)
        self.check(fd, self.file, f"an open file of {self.name}")
        if self.r.random() < 0.2:
            self.sync(fd, self.file)

    def remove(self, place):
        self.change_names([(place, None)], lambda: os.unlink(self.path_of(place)), place)

    def move(self, old, new):
        self.change_names([(old, None), (new, self.at(old))], lambda: os.rename(self.path_of(old), self.path_of(new)), old)

    def unused(self, place):
        if self.at(place):
            self.remove(place)
        return place

    def temporary(self):
        place = self.unused((*self.r.choice(self.folders()), "lock"))
        with self.created(place) as (fd, file):
            self.write(fd, file, 0, self.some_bytes())
            self.check(fd, file, self.path_of(place))
        self.remove(place)

    def replace(self):
        target = ("", self.top, DOCUMENT) if self.r.random() < 0.4 else self.place()
        place = self.unused((*target[:2], "new"))
        with self.created(place) as (fd, file):
            self.write(fd, file, 0, self.some_bytes())
            if self.r.random() < 0.5:
                self.sync(fd, file)
        if target[2] == DOCUMENT:
            self.documents.append(file.contents.now[0])
        self.move(place, target)
        if target[2] == DOCUMENT:
            self.documents_placed = len(self.documents) - 1

    def rename(self):
        old, new = self.place(taken=True), self.place()
        if old and self.at(old) is not self.at(new):
            self.move(old, new)

    def link(self):
        old, new = self.place(taken=True), self.place(taken=False)
        if old and new:
            self.change_names([(new, self.at(old))], lambda: os.link(self.path_of(old), self.path_of(new)), new)

    def unlink(self):
        if place := self.place(taken=True):
            self.remove(place)

    def look(self):
        if place := self.place(taken=True):
            with self.opened(self.path_of(place), os.O_RDONLY) as fd:
                self.check(fd, self.at(place), self.path_of(place))

    def list_names(self):
        name, folder = self.r.choice(self.folders())
        found, expected = sorted(os.listdir(self.path(name))), sorted(name for name, slot in folder.names.items() if slot.now[0])
        if self.weather.writes_may_be_undone:
            # A disk that has failed takes no more changes, and so keeps what a change of form had put beside the file.
            found = [each for each in found if not ASIDE.fullmatch(each) and not each.endswith(COLD)]
        if found != expected:
            raise Violation(f"{self.path(name)} lists {found}, not {expected}")

    def sync_directory(self):
        name, folder = self.r.choice(self.folders())
        self.note(f"calls fsync on {self.path(name)}")
        with self.opened(self.path(name), os.O_RDONLY) as fd:
            os.fsync(fd)
        for each in folder.names if not self.weather.power_is_cut() else ():
            folder.sync(each)

    def change_folders(self):
        place, other = (("", self.top, name) for name in self.r.sample(FOLDERS, 2))
        if not (folder := self.at(place)):
            self.change_names([(place, Directory())], lambda: os.mkdir(self.path_of(place)), place)
        elif not self.at(other):
            self.move(place, other)
        elif self.r.random() < 0.3:
            for name in list(folder.names):
                self.unused((place[2], folder, name))
            self.change_names([(place, None)], lambda: os.rmdir(self.path_of(place)), place)

    def sync_all(self):
        """What sync(1) does, to our own disks alone."""
        self.note("syncs the disks")
        for disk in reversed(self.rig.mounted_disks):
            with self.opened(disk, os.O_RDONLY) as fd:
                checked(libc.syncfs(fd))
        if self.weather.power_is_cut():
            return
        for _, inode in [("", self.top), *inodes_under(self.top)]:
            for name in inode.names if isinstance(inode, Directory) else ():
                inode.sync(name)
            if isinstance(inode, File) and not inode.doubted:
                inode.contents.synced()
