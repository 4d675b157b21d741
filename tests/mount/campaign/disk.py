"""Disks that fail on request and lose power: images in memory, served as the files of a small FUSE filesystem.

A loop device on such a file turns the flushes of the filesystem above into FSYNC requests. So it is known which
blocks a real drive could still have had in its volatile cache, and a power cut keeps a random part of those.
One process serves all disks, one request at a time, so a copy of their images is of a true instant.
"""

import ctypes
import errno
import mmap
import multiprocessing
import os
import random
import select
import stat
import struct
import traceback

BLOCK = 4096
ZEROS = bytes(BLOCK)
# In every block of the workers' files, so that their data can fail without the filesystem's own. It has no space: they replace those.
MARK = b"<augurfs-campaign>"

# From linux/fuse.h.
LOOKUP, FORGET, GETATTR, SETATTR, OPEN, READ, WRITE, STATFS, RELEASE, FSYNC = 1, 2, 3, 4, 14, 15, 16, 17, 18, 20
INIT, INTERRUPT, BATCH_FORGET, FALLOCATE = 26, 36, 42, 43
IN_HEADER, OUT_HEADER = struct.Struct("<IIQQ16x"), struct.Struct("<IiQ")
TRANSFER = struct.Struct("<8xQI20x")
FOPEN_DIRECT_IO, FUSE_BIG_WRITES = 1, 32
ROOT, MOST_WRITTEN = 1, 128 << 10

CLONE_NEWNS = 0x20000
libc = ctypes.CDLL(None, use_errno=True)


def checked(returned):
    if returned < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


class Image:
    def __init__(self):
        self.blocks = {}
        # For each block that was written since the last flush, what it has held since.
        self.unflushed = {}
        self.failing, self.chance = None, 0
        self.always_readable = set()

    def read(self, offset, length):
        first, skip = divmod(offset, BLOCK)
        return b"".join(self.blocks.get(n, ZEROS) for n in range(first, -(-(offset + length) // BLOCK)))[skip:skip + length]

    def write(self, offset, data):
        first, skip = divmod(offset, BLOCK)
        data = self.read(offset - skip, skip) + data + self.read(offset + len(data), -(offset + len(data)) % BLOCK)
        for n, at in enumerate(range(0, len(data), BLOCK), first):
            block, old = data[at:at + BLOCK], self.blocks.get(n, ZEROS)
            if block != old:
                self.unflushed.setdefault(n, []).append(old)
                self.blocks[n] = block

    def copy_at_power_cut(self, r, lost):
        copy = dict(self.blocks)
        copy.update((n, earlier[0] if lost == 1 else r.choice(earlier)) for n, earlier in self.unflushed.items() if r.random() < lost)
        return copy


class Server:
    """Its public methods are the commands of Disks."""

    def __init__(self, names, size, power_is_cut, seed):
        self.images = {name: Image() for name in names}
        self.names, self.size, self.power_is_cut = list(names), size, power_is_cut
        self.r = random.Random(seed)
        self.countdown = self.copies = None
        self.remembered = {}
        self.errors = 0
        self.heeds_flushes = True

    def fail(self, name, what, chance):
        """`what` is "read", "write", "data" for the writes of the workers' bytes alone, or None."""
        self.images[name].failing, self.images[name].chance = what, chance

    def keep_readable(self, name, blocks):
        self.images[name].always_readable = set(blocks)

    def take_error_count(self):
        count, self.errors = self.errors, 0
        return count

    def ignore_flushes(self):
        self.heeds_flushes = False

    def cut_power(self, after_requests=0, lost=None):
        """The disks go on working, so that all can be taken down, but power_on() goes back to that instant.

        `lost` is the share of the unflushed blocks that do not reach the disk.
        """
        self.countdown = after_requests
        if after_requests == 0 and self.copies is None:
            self.copies = {name: image.copy_at_power_cut(self.r, lost or self.r.choice([0, 0.5, 1])) for name, image in self.images.items()}
            self.power_is_cut[0] = 1

    def power_on(self):
        for name, blocks in self.copies.items():
            self.images[name].blocks, self.images[name].unflushed = blocks, {}
        self.countdown = self.copies = None
        self.power_is_cut[0] = 0
        self.remember()

    def remember(self):
        self.remembered = {name: dict(image.blocks) for name, image in self.images.items()}

    def save_remembered(self, folder):
        for name, blocks in self.remembered.items():
            with open(folder / f"{name}.img", "wb") as file:
                file.truncate(self.size)
                for n, block in blocks.items():
                    os.pwrite(file.fileno(), block, n * BLOCK)

    def _attributes(self, node):
        mode = stat.S_IFDIR | 0o700 if node == ROOT else stat.S_IFREG | 0o600
        return struct.pack("<QQQ36xIIIIIII", node, self.size, self.size // 512, mode, 1, 0, 0, 0, BLOCK, 0)

    def _may_fail(self, image, *kinds):
        if image.failing in kinds and self.r.random() < image.chance:
            self.errors += 1
            raise OSError(errno.EIO, "as asked")

    def _transfer(self, operation, image, body):
        if operation != READ and self.countdown:
            self.cut_power(self.countdown - 1)
        if operation == FSYNC:
            if self.heeds_flushes:
                image.unflushed.clear()
            return b""
        if operation == FALLOCATE:
            offset, length = struct.unpack_from("<8xQQ", body)
            for at in range(offset, offset + length, MOST_WRITTEN):
                image.write(at, bytes(min(MOST_WRITTEN, offset + length - at)))
            return b""
        offset, length = TRANSFER.unpack_from(body)
        if operation == READ:
            if offset // BLOCK not in image.always_readable:
                self._may_fail(image, "read")
            return image.read(offset, max(0, min(length, self.size - offset)))
        self._may_fail(image, "write", "data" if image.failing == "data" and MARK in body else "write")
        image.write(offset, body[TRANSFER.size:])
        return struct.pack("<I4x", length)

    def _answer(self, operation, node, body):
        if operation in (READ, WRITE, FSYNC, FALLOCATE):
            return self._transfer(operation, self.images[self.names[node - ROOT - 1]], body)
        if operation == INIT:
            return struct.pack("<IIIIHHI40x", 7, 31, 0, FUSE_BIG_WRITES, 16, 12, MOST_WRITTEN)
        if operation == LOOKUP:
            if (name := body.rstrip(b"\0").decode()) not in self.names:
                raise OSError(errno.ENOENT, name)
            found = ROOT + 1 + self.names.index(name)
            return struct.pack("<QQQQ8x", found, 0, 3600, 3600) + self._attributes(found)
        if operation in (GETATTR, SETATTR):
            return struct.pack("<Q8x", 3600) + self._attributes(node)
        if operation == OPEN:
            return struct.pack("<QI4x", 0, FOPEN_DIRECT_IO)
        if operation == STATFS:
            return struct.pack("<40xIII28x", BLOCK, 255, BLOCK)
        if operation == RELEASE:
            return b""
        raise OSError(errno.ENOSYS, "not needed")

    def _serve_one(self, device):
        request = os.read(device, MOST_WRITTEN + BLOCK)
        _, operation, unique, node = IN_HEADER.unpack_from(request)
        if operation in (FORGET, BATCH_FORGET, INTERRUPT):
            return
        try:
            code, body = 0, self._answer(operation, node, request[IN_HEADER.size:])
        except OSError as error:
            code, body = error.errno, b""
        os.writev(device, [OUT_HEADER.pack(OUT_HEADER.size + len(body), -code, unique), body])

    def _run(self, device, control):
        while True:
            ready, _, _ = select.select([device, control], [], [])
            try:
                if control in ready:
                    command, arguments = control.recv()
                    control.send(getattr(self, command)(*arguments))
                else:
                    self._serve_one(device)
            except (BlockingIOError, FileNotFoundError):
                pass  # The request was withdrawn.


class Disks:
    """Each is the file of its name in `folder`. Needs root."""

    def __init__(self, folder, names, size, seed):
        self.folder = folder
        self._power_is_cut = mmap.mmap(-1, 1)
        folder.mkdir()
        device = os.open("/dev/fuse", os.O_RDWR | os.O_NONBLOCK)
        options = f"fd={device},rootmode=40000,user_id=0,group_id=0"
        checked(libc.mount(b"disks", os.fsencode(folder), b"fuse", 0, options.encode()))
        self._control, theirs = multiprocessing.Pipe()
        self._pid = os.fork()
        if self._pid == 0:
            try:
                self._control.close()
                # It must outlast an interrupt, and never be the one whose exit unmounts what lies on its disks.
                os.setsid()
                checked(libc.unshare(CLONE_NEWNS))
                Server(names, size, self._power_is_cut, seed)._run(device, theirs)
            except EOFError:
                pass
            except BaseException:
                traceback.print_exc()
            finally:
                os._exit(0)
        os.close(device)
        theirs.close()
        self.ask("take_error_count")

    def ask(self, command, *arguments):
        self._control.send((command, arguments))
        return self._control.recv()

    def power_is_cut(self):
        """True before any request that came too late has been answered."""
        return self._power_is_cut[0] != 0

    def close(self):
        self._control.close()
        os.waitpid(self._pid, 0)
        checked(libc.umount2(os.fsencode(self.folder), 2))
