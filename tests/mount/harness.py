"""Scratch mounts of the augurfs under test, which the environment variable AUGURFS names."""

import csv
import ctypes
import io
import json
import os
import select
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path
from signal import SIGKILL

import pytest

AUGURFS = os.environ.get("AUGURFS", str(Path(__file__).resolve().parents[2] / "build" / "augurfs"))
# A sanitized build takes ten times as long to start. This may name a plain build of the same source, which then asks the
# daemon under test what the harness wants to know.
CLIENT = os.environ.get("AUGURFS_CLIENT", AUGURFS)
os.environ["AUGURFS_CONFIG"] = "/dev/null"
for variable in ("JOURNAL_STREAM", "NOTIFY_SOCKET"):
    os.environ.pop(variable, None)
TIMEOUT = 120
# A copy is trusted only once the file's change time is this far behind.
SETTLE = 0.06
# What is cached in the kernel without a lease is gone after this.
KERNEL_TIMEOUT = 1.0

needs_root = pytest.mark.needs_root
libc = ctypes.CDLL(None, use_errno=True)
RENAME_NOREPLACE, RENAME_EXCHANGE = 1, 2


def run(*command, check=True, **options):
    result = subprocess.run([str(word) for word in command],
                            capture_output=True, encoding="utf-8", errors="surrogateescape", timeout=TIMEOUT, **options)
    assert not check or result.returncode == 0, f"{command} gave {result.returncode}: {result.stdout}{result.stderr}"
    return result


def shell(script, cwd, **options):
    return run("bash", "-euo", "pipefail", "-c", script, cwd=cwd, **options).stdout


def client(*arguments, **options):
    # It must not overtake a slower daemon that is still at the last close(), for which no program waits.
    if CLIENT != AUGURFS:
        time.sleep(0.05)
    return run(CLIENT, *arguments, **options)


def only_relays(command="", path="", *flags):
    """Whether a daemon does all the work, and the command does the same with any answer."""
    relays = command in ("warm", "evict", "repack", "compress") or (command in ("status", "explain") and flags == ("--json",))
    return relays and any(Path(path).is_relative_to(point) for point in mountpoints(b"fuse.augurfs"))


relayed = set()


def augurfs(*arguments, env=os.environ, **options):
    """Runs the build under test. A command that only relays goes to CLIENT, once this file of tests has run it with these flags."""
    if not options and only_relays(*arguments):
        form = os.environ.get("PYTEST_CURRENT_TEST", "").partition("::")[0], arguments[0], *(word for word in arguments if str(word).startswith("-"))
        if form in relayed:
            return client(*arguments, env=env)
        relayed.add(form)
    # Looking for leaks is half the cost of a short command, and matters only in a daemon.
    if arguments[:1] != ("mount",) and "ASAN_OPTIONS" in env:
        env = {**env, "ASAN_OPTIONS": env["ASAN_OPTIONS"] + ":detect_leaks=0:malloc_context_size=2"}
    return run(AUGURFS, *arguments, env=env, **options)


def report(*arguments):
    return json.loads(augurfs(*arguments, "--json").stdout)


def assert_refused(result, status, cause):
    assert result.returncode == status and result.stdout == ""
    assert len(result.stderr.splitlines()) == 1 and cause in result.stderr and "; " in result.stderr, result.stderr


def renameat2(old, new, flags):
    if libc.renameat2(-100, os.fsencode(old), -100, os.fsencode(new), flags) != 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def eventually(condition, seconds=20):
    """The last try begins after the time is up, however long this process is held up."""
    start = time.monotonic()
    while True:
        waited = time.monotonic() - start
        if value := condition():
            return value
        assert waited < seconds, "the condition never came true"
        time.sleep(min(0.01 + waited / 10, 0.25))


def mountpoints(kind=None):
    rows = [line.split(b" ") for line in Path("/proc/self/mountinfo").read_bytes().splitlines()]
    return [os.fsdecode(row[4].replace(rb"\040", b" ")) for row in rows if kind in (None, row[-3])]


def is_mounted(path):
    return os.fsdecode(path) in mountpoints()


def make_files(directory, count, size=3000, prefix="f"):
    """Returns their names, in an order that is not alphabetical."""
    directory.mkdir(parents=True, exist_ok=True)
    names = [f"{prefix}{i * 7919 % 10007}" for i in range(count)]
    for name in names:
        (directory / name).write_bytes(contents_of(name, size))
    time.sleep(SETTLE)
    return names


def contents_of(name, size=3000):
    return (name.encode() * size)[:size]


class Mount:
    """`source` is what lies beneath; it can be reached even when the mount is over it."""

    def __init__(self, folder, over_itself=False):
        self.folder = folder
        self.source = folder / "source"
        self.source.mkdir(parents=True, exist_ok=True)
        self.path = self.source if over_itself else folder / "mount"
        self.path.mkdir(exist_ok=True)
        self.beneath_fd = os.open(self.source, os.O_PATH)
        self.beneath = Path(f"/proc/{os.getpid()}/fd/{self.beneath_fd}") if over_itself else self.source
        self.state = self.beneath / ".augurfs"
        # On a new mount a program's first pass over many files may count as unusual; test_anomaly.py counts the alarms.
        self.expected_warnings = ["lock limit", "unusual activity"]
        self.pid = self.pidfd = self.supervisor = None

    def mount(self, *flags, prefix=()):
        places = [self.source] if self.path == self.source else [self.source, self.path]
        if "--hot-size" not in flags:
            flags = ("--hot-size", "32M", *flags)
        result = run(*prefix, AUGURFS, "mount", *places, *flags)
        self.find_processes()
        return result

    def find_processes(self):
        status = self.status()
        for fd in (self.pidfd, self.supervisor):
            if fd is not None:
                os.close(fd)
        if status["shared"]:
            self.state = Path(status["state"])
        self.pid, self.supervisor_pid = status["pid"], status["supervisor"]["pid"]
        self.pidfd = os.pidfd_open(self.pid)
        self.supervisor = self.supervisor_pid and os.pidfd_open(self.supervisor_pid)

    def unmount(self):
        # After a dead daemon, the command has work of its own.
        if self.pidfd is None or self.has_exited(0):
            augurfs("unmount", self.path)
        else:
            client("unmount", self.path)
        assert self.has_exited(0) and self.supervisor_has_exited(0)

    def remount(self, *flags):
        self.unmount()
        self.mount(*flags)

    def has_exited(self, seconds):
        return bool(select.select([self.pidfd], [], [], seconds)[0])

    def supervisor_has_exited(self, seconds):
        return self.supervisor is None or bool(select.select([self.supervisor], [], [], seconds)[0])

    def signal(self, number):
        signal.pidfd_send_signal(self.pidfd, number)

    def kill(self):
        """Kills the supervisor and whichever daemon it has, which leaves the mount stale."""
        doomed = [os.dup(self.pidfd)]
        if not self.supervisor_has_exited(0):
            with suppress(OSError):
                signal.pidfd_send_signal(self.supervisor, signal.SIGSTOP)
                children = Path(f"/proc/{self.supervisor_pid}/task/{self.supervisor_pid}/children").read_text()
                doomed += [os.pidfd_open(int(child)) for child in children.split()]
            doomed.insert(0, os.dup(self.supervisor))
        for fd in doomed:
            with suppress(ProcessLookupError):
                signal.pidfd_send_signal(fd, signal.SIGKILL)
        for fd in doomed:
            assert select.select([fd], [], [], TIMEOUT)[0]
            os.close(fd)

    def crash(self, number=SIGKILL):
        """Kills only the serving process, and waits for the next."""
        self.expected_warnings += ["another takes over", "mounting again"]
        dead = self.pid
        self.signal(number)
        eventually(lambda: (result := client("status", self.path, "--json", check=False)).returncode == 0
                   and json.loads(result.stdout)["pid"] != dead)
        self.find_processes()

    def status(self):
        return report("status", self.path)

    def writes_by_daemon(self):
        """Each reply to the kernel is one."""
        return int(dict(line.split() for line in Path(f"/proc/{self.pid}/io").read_text().splitlines())["syscw:"])

    def explain(self, name):
        return report("explain", self.path / name)

    def successors(self, name):
        return [os.path.relpath(guess["path"], self.path) for guess in self.explain(name)["next"]]

    def wait_for_prefetch(self):
        return eventually(lambda: (status := self.status())["prefetch"]["pending"] == 0 and status)

    def history(self, *ops):
        top = self.path if is_mounted(self.path) else self.source
        text = client("trace", "export", top).stdout
        rows = list(csv.DictReader(io.StringIO(text, newline="")))
        for row in rows:
            row["name"] = os.path.relpath(row["path"], top)
        return [row for row in rows if not ops or row["op"] in ops]

    def region(self):
        return (self.state / "hot").read_bytes()

    def descriptors(self):
        return len(os.listdir(f"/proc/{self.pid}/fd"))

    def clean_up(self):
        if self.beneath_fd is None:
            return
        try:
            if is_mounted(self.path):
                self.unmount()
        finally:
            if self.pidfd is not None:
                self.kill()
            if is_mounted(self.path):
                run("fusermount3", "-uz", self.path, check=False)
        log = self.state / "log"
        lines = log.read_text().splitlines() if log.exists() else []
        os.close(self.beneath_fd)
        self.beneath_fd = None
        unexpected = [line for line in lines if ("[warning]" in line or "[error]" in line) and not any(text in line for text in self.expected_warnings)]
        assert not unexpected, unexpected
