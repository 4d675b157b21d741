"""A source and a state folder on disks that can fail, an augurfs over them, and a model of what they hold."""

import collections
import contextlib
import fcntl
import json
import os
import random
import re
import select
import shutil
import signal
import struct
import subprocess
import threading
import time
from pathlib import Path

from . import model
from .disk import BLOCK, Disks, checked, libc
from .model import Violation
from .workers import DOCUMENT, Reader, Weather, Writer, new_bytes

TIMEOUT = 120
WRITERS = ["writer0", "writer1"]
LIBRARY = "library"
# What fills the source's disk.
BALLAST = "ballast"
MNT_DETACH = 2
FIBMAP = 1


def run(*command, allowed=(0,), env=None):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, errors="replace", env=env, timeout=TIMEOUT)
    if allowed and result.returncode not in allowed:
        raise Violation(f"{' '.join(map(str, command))} gave {result.returncode}: {result.stdout}{result.stderr}")
    return result


def wait_for(condition, what, seconds=TIMEOUT):
    """Fails in the end, unless `what` is None."""
    deadline = time.monotonic() + seconds
    while not (value := condition()) and time.monotonic() < deadline:
        time.sleep(0.003)
    if not value and what:
        raise Violation(f"waited in vain for {what}")
    return value


def is_mounted(path):
    return any(line.split()[4] == str(path).replace(" ", r"\040") for line in Path("/proc/self/mountinfo").read_text().splitlines())


def children_of(pid):
    with contextlib.suppress(OSError):
        return [int(word) for task in Path(f"/proc/{pid}/task").iterdir() for word in (task / "children").read_text().split()]
    return []


def end_process(pidfd):
    with contextlib.suppress(ProcessLookupError):
        signal.pidfd_send_signal(pidfd, signal.SIGKILL)
    ended = select.select([pidfd], [], [], TIMEOUT)[0]
    os.close(pidfd)
    if not ended:
        raise Violation("a killed process does not end")


class Rig:
    """With `apart`, the state is on another disk than the source."""

    def __init__(self, binary, folder, apart, seed, counts=None):
        self.binary, self.folder, self.apart = binary, folder, apart
        self.r = random.Random(seed)
        self.counts = collections.Counter() if counts is None else counts
        self.disk_names = ["source", "state"] if apart else ["source"]
        self.source = folder / "source/home"
        self.state = folder / "state/state" if apart else self.source / ".augurfs"
        self.state_flags = ["--state", self.state] if apart else []
        self.path = folder / "mount"
        self.points = folder / "points"
        self.log = folder / "log"
        # No config file is read, and no state kept, outside the folder.
        self.environment = {**os.environ, "AUGURFS_CONFIG": "/dev/null", "XDG_STATE_HOME": str(folder / "local")}
        self.daemon = self.model = self.disks = self.janitor = None
        self.mounted_disks, self.workers, self.stopped = [], [], []
        # What the mount showed when it was last verified.
        self.tree = None
        self.start_time = 0.1
        self.counted = {}
        self.compress_after, self.hot_size = "1s", "1M"
        # For the message, if the round fails.
        self.doing = ""
        self.steps = collections.deque(maxlen=20_000)

    def __enter__(self):
        for name in ("mount", "points", *self.disk_names):
            (self.folder / name).mkdir(parents=True)
        # Files are born hot only where 32 MiB are free, and 4 MiB for each.
        self.disks = Disks(self.folder / "disks", self.disk_names, 192 << 20, self.r.random())
        self.weather = Weather(self.disks.power_is_cut)
        try:
            for name in self.disk_names:
                run("mkfs.ext4", "-qF", "-b", "4096", "-I", "256", "-m", "0", "-N", "1024", "-J", "size=4", "-E",
                    "nodiscard,lazy_itable_init=0,lazy_journal_init=1", self.disks.folder / name)
                # Without them ext4 throws away what has been written, and may tell no program: "Data will be lost".
                bitmaps = re.findall(r"Block bitmap at (\d+)", run("dumpe2fs", self.disks.folder / name, env={**os.environ, "LC_ALL": "C"}).stdout)
                self.disks.ask("keep_readable", name, list(map(int, bitmaps)))
            self.mount_disks()
            self.populate()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, failure=None, *_):
        try:
            if failure:
                self.disks.ask("save_remembered", self.folder)
                (self.folder / "steps").write_text("".join(self.steps.copy()))
            self.weather.begin()
            for worker in self.workers:
                worker.stopping = True
            self.kill()
            with contextlib.suppress(Violation):
                self.stop_work()
            self.clear_mount()
            self.unmount_disks()
        finally:
            self.disks.close()

    def note(self, text):
        """For whoever has to explain a failure."""
        self.steps.append(f"{time.time():.4f} {'(no power) ' * self.disks.power_is_cut()}{text}\n")

    def populate(self):
        for i in range(36):
            path = self.source / LIBRARY / f"part{i % 3}" / f"file{i}"
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(new_bytes(self.r, self.r.choice([900, 14_000, 30_000, 30_000, 150_000])))
        for name in WRITERS:
            (self.source / name).mkdir()
            (self.source / name / DOCUMENT).write_bytes(new_bytes(self.r, 20_000))
        self.model = model.model_of(self.read(self.source))
        self.sync_disks()

    # The disks.

    def mount_disks(self, *source_options):
        self.note("the disks are mounted")
        for name in self.disk_names:
            options = ["loop", "errors=continue", *(source_options if name == "source" else ())]
            run("mount", "-t", "ext4", "-o", ",".join(options), self.disks.folder / name, self.folder / name)
            self.mounted_disks.append(self.folder / name)

    def unmount_disks(self):
        while self.mounted_disks:
            disk = os.fsencode(self.mounted_disks.pop())
            wait_for(lambda: libc.umount2(disk, 0) == 0, f"{disk} to be let go of", 20)

    def sync_disks(self):
        for disk in self.mounted_disks:
            fd = os.open(disk, os.O_RDONLY)
            try:
                checked(libc.syncfs(fd))
            finally:
                os.close(fd)

    def abort_source(self):
        """Turns it read-only, as an error does. No filesystem can be remounted so while a file is open for writing."""
        run("mount", "-o", "remount,errors=remount-ro,abort", self.mounted_disks[0])

    def fsck(self, may_repair):
        self.disks.ask("remember")
        for name in self.disk_names:
            image = self.disks.folder / name
            if may_repair:
                with open(self.log, "a") as log:
                    log.write(run("e2fsck", "-fy", image, allowed=(0, 1)).stdout)
            else:
                run("e2fsck", "-y", "-E", "journal_only", image, allowed=(0, 1))
                run("e2fsck", "-fn", image)

    def clear_stale_tails(self):
        """Zeroes, on the disks themselves, what lies past the end of each file in its last block. Call it before any is read.

        An append that a fault undoes leaves its bytes there. ext4 shows them again if the file grows and the power is
        cut, as test_failing_disks.py proves, and the model has forgotten them by then.
        """
        tops = [("source", self.source / name) for name in WRITERS] + [(self.disk_names[-1], self.state / "born")]
        for disk, path in [(disk, path) for disk, top in tops for path in top.rglob("*") if path.is_file()]:
            with open(path, "rb", buffering=0) as file, open(self.disks.folder / disk, "r+b", buffering=0) as image:
                last, used = divmod(os.fstat(file.fileno()).st_size, BLOCK)
                block, = struct.unpack("i", fcntl.ioctl(file, FIBMAP, struct.pack("i", last)))
                if used and block and any(os.pread(image.fileno(), BLOCK - used, block * BLOCK + used)):
                    os.pwrite(image.fileno(), bytes(BLOCK - used), block * BLOCK + used)
                    os.fsync(image.fileno())
                    self.counts["stale_tails"] += 1
                    self.note(f"{path} had a stale tail")

    # The daemon.

    def augurfs(self, *arguments, **options):
        return run(self.binary, *arguments, env=self.environment, **options)

    @contextlib.contextmanager
    def in_background(self, *arguments):
        thread = threading.Thread(target=self.augurfs, args=arguments, kwargs={"allowed": None}, daemon=True)
        thread.start()
        yield
        thread.join()

    def status(self):
        return json.loads(self.augurfs("status", self.path, "--json").stdout)

    def launch(self, over_itself=None, born_hot=None):
        """The hot region is too small for all the files, so that some are left to be compressed."""
        over_itself = self.r.random() < 0.3 if over_itself is None else over_itself
        self.path = self.source if over_itself else self.folder / "mount"
        command = [self.binary, "mount", "--foreground", self.source, self.path, *self.state_flags, "--hot-size", self.hot_size, "--cache-size", "4M",
                   "--poll", "0", "--born-hot", born_hot or self.r.choice(["always"] * 5 + ["predicted"]), "--compress-after", self.compress_after]
        with open(self.log, "a") as log:
            self.daemon = subprocess.Popen(list(map(str, command)), stdin=subprocess.DEVNULL, stdout=log, stderr=log,
                                           env={**self.environment, "AUGURFS_FAULTS": str(self.points)}, start_new_session=True)

    def await_mount(self):
        wait_for(lambda: is_mounted(self.path) or self.daemon.poll() is not None, "the mount")
        if self.daemon.poll() is not None:
            raise Violation(f"the mount was refused: {self.log.read_text().splitlines()[-1]}")
        os.statvfs(self.path)

    def mount(self, **options):
        start = time.monotonic()
        self.launch(**options)
        self.await_mount()
        self.start_time = time.monotonic() - start

    def unmount(self, may_fail=False):
        """With `may_fail`, the command may say that it could not move the last newborns."""
        if not may_fail:
            self.count_features()
        result = self.augurfs("unmount", self.path, allowed=(0, 1) if may_fail else (0,))
        if is_mounted(self.path):
            raise Violation(f"it cannot be unmounted: {result.stderr}")
        status, self.daemon = self.daemon.wait(TIMEOUT), None
        if status != 0:
            raise Violation(f"the daemon ended with status {status}")

    def kill(self):
        """Everything dies at once. Returns the exit status."""
        if not self.daemon:
            return None
        daemon, self.daemon = self.daemon, None
        daemon.send_signal(signal.SIGSTOP)
        pidfds = []
        for pid in children_of(daemon.pid):
            with contextlib.suppress(ProcessLookupError):
                pidfds.append(os.pidfd_open(pid))
                signal.pidfd_send_signal(pidfds[-1], signal.SIGKILL)
        with contextlib.suppress(ProcessLookupError):
            os.killpg(daemon.pid, signal.SIGKILL)
        for pidfd in pidfds:
            end_process(pidfd)
        status = daemon.wait(TIMEOUT)
        self.disarm()
        return status

    def serving(self):
        """The supervisor's child."""
        return wait_for(lambda: children_of(self.daemon.pid), "a serving process", 20)[0]

    def kill_server(self):
        """Returns once it has a successor, which may not be ready yet."""
        pid = self.serving()
        end_process(os.pidfd_open(pid))
        (self.points / "reached").unlink(missing_ok=True)
        wait_for(lambda: self.serving() != pid, "a new serving process")

    def clear_mount(self):
        while is_mounted(self.path):
            checked(libc.umount2(os.fsencode(self.path), MNT_DETACH))

    def arm(self, point):
        (self.points / point).touch()

    def has_reached_point(self):
        return (self.points / "reached").exists()

    def disarm(self):
        for path in list(self.points.iterdir()):
            path.unlink(missing_ok=True)
        (self.points / "reached").unlink(missing_ok=True)

    def count_features(self):
        """To show that they were in use. What a killed daemon has counted since it was last asked is lost."""
        status = self.status()
        now = collections.Counter(born=status["hot"]["born"], hot_hits=status["hot"]["hits"], prefetched=status["prefetch"]["issued"])
        self.counts.update(now - self.counted.get(status["pid"], collections.Counter()))
        self.counted = {status["pid"]: now}

    def power_cycle(self):
        """No block that has not been flushed survives."""
        self.disks.ask("cut_power", 0, 1)
        self.kill()
        self.clear_mount()
        self.unmount_disks()
        self.disks.ask("power_on")
        self.mount_disks()
        self.mount()

    # The work.

    def start_work(self, syncs_all=False):
        writers = [Writer(self, name, self.r.random(), syncs_all) for name in WRITERS]
        self.workers = [*writers, Reader(self, LIBRARY, self.r.random(), writers)]
        for worker in self.workers:
            worker.thread.start()
        self.janitor = threading.Thread(target=self.do_upkeep, args=[random.Random(self.r.random()), self.workers[0]], daemon=True)
        self.janitor.start()

    def do_upkeep(self, r, worker):
        while not worker.stopping:
            place = self.path / r.choice([LIBRARY, *WRITERS, *WRITERS])
            command = r.choice([("repack", self.path), ("restore", place), *[("compress", place, "--older-than", "0s")] * 3])
            result = self.augurfs(*command, "--json", allowed=None)
            if result.returncode == 0:
                self.counts[command[0]] += 1 if command[0] == "repack" else json.loads(result.stdout)["files"]

    def work_for(self, steps):
        """Until each worker has tried that many more, however slow the machine is."""
        for worker, goal in [(worker, worker.steps + worker.failures + steps) for worker in self.workers]:
            wait_for(lambda: worker.steps + worker.failures >= goal or not worker.thread.is_alive(), f"{worker.name} to get on")

    def stop_work(self):
        workers, self.workers = self.workers, []
        for worker in workers:
            worker.stopping = True
        for thread in [self.janitor, *(worker.thread for worker in workers)] if workers else ():
            thread.join(TIMEOUT)
            if thread.is_alive():
                raise Violation("a call hangs")
        for worker in workers:
            self.counts.update(steps=worker.steps, failed=worker.failures, bytes=worker.bytes_read)
            if worker.problem:
                raise worker.problem
        self.stopped = workers

    # The checks.

    def read(self, top, without_augurfs=False):
        for name in set(os.listdir(top)) - {LIBRARY, BALLAST, *WRITERS, *([".augurfs"] if not is_mounted(top) else [])}:
            raise Violation(f"/{name} is a stray")
        return {name: model.read_tree(top / name, without_augurfs) for name in (LIBRARY, *WRITERS)}

    def remove_recovered(self, top):
        """Newborns that were never synced, and whose record was lost or whose name was taken."""
        for path in list(top.rglob(f"*{model.RECOVERED}*")):
            path.unlink()
            self.counts["kept_aside"] += 1

    def compare(self, tree, durable):
        model.verify(tree, self.model, durable)
        sizes = list(map(len, model.files_of(tree)))
        self.counts.update(files=len(sizes), bytes=sum(sizes))

    def verify_without_state(self):
        """What was synced is in the source itself, for gunzip to read."""
        self.compare(self.read(self.source, without_augurfs=True), durable=True)
        self.counts["bare"] += 1

    def verify(self, durable=False, repair=False):
        """Checks all that the mount shows, and makes that the model. With `durable`, what was not synced may be lost."""
        if repair:
            self.augurfs("check", self.path, "--repair")
        for worker in self.stopped:
            if not durable:
                worker.settle()
        self.stopped = []
        if durable:
            self.remove_recovered(self.path)
        tree = self.read(self.path)
        self.compare(tree, durable)
        self.augurfs("check", self.path)
        self.counts["checks"] += 1
        self.model, self.tree = model.model_of(tree), tree
        for path, inode in model.inodes_under(self.model):
            if isinstance(inode, model.File) and not path.startswith(f"/{LIBRARY}"):
                self.note(f"{path} is {inode}, of {len(inode.contents.now[0])} bytes")
        self.weather = Weather(self.disks.power_is_cut)

    def verify_at_rest(self):
        """Call it after verify(). It unmounts, and finds the same in the source, and nothing else."""
        self.unmount()
        try:
            model.verify(self.read(self.source, without_augurfs=True), model.model_of(self.tree), durable=False)
        except Violation as difference:
            raise Violation(f"the source does not hold what the mount showed: {difference}") from None
        for path in self.source.rglob(".augurfs-*"):
            raise Violation(f"{path} is a stray")
        self.augurfs("check", self.source, *self.state_flags)
        self.counts.update(checks=1, bare=1)

    def remove_state(self):
        shutil.rmtree(self.state, ignore_errors=True)

    def add_file(self):
        """One that nobody has read, and which so is not hot."""
        contents = new_bytes(self.r, 100_000)
        with open(self.path / LIBRARY / f"extra-{self.r.getrandbits(32):x}", "wb") as file:
            file.write(contents)
            file.flush()
            os.fsync(file.fileno())
        self.model.names[LIBRARY].now[0].names[os.path.basename(file.name)] = model.Values(model.File(contents))
