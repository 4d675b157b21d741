"""A daemon that dies, hangs or is told to end, and what programs see of that."""

import errno
import fcntl
import mmap
import os
import shlex
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import pytest
from cold import compress, text
from faults import Faults, tmpfs_on
from harness import AUGURFS, KERNEL_TIMEOUT, RENAME_EXCHANGE, assert_refused, augurfs, eventually, is_mounted, needs_root, renameat2, run

pytestmark = pytest.mark.any_user
TEXT = text(100_000)
# Earlier kernels cannot send requests again, so the supervisor mounts anew.
CAN_RESEND = tuple(int(n) for n in os.uname().release.split(".")[:2]) >= (6, 9)
takeover = pytest.mark.skipif(not CAN_RESEND, reason="needs Linux 6.9")
MAPPER = """
import mmap, os, sys
fd = os.open(sys.argv[1], os.O_RDWR | os.O_CREAT)
os.write(fd, b"old")
mapping = mmap.mmap(fd, 0)
mapping[:] = b"new"
print(flush=True)
sys.stdin.read()
"""


def mounts_on(path):
    return [line for line in Path("/proc/self/mountinfo").read_text().splitlines() if line.split()[4] == str(path)]


def log_of(mount):
    return (mount.state / "log").read_text()


@pytest.mark.concurrent
@pytest.mark.parametrize("cause", [signal.SIGKILL, signal.SIGSTOP])
def test_a_dead_or_stopped_daemon_is_replaced(either_mount, cause):
    (either_mount.path / "dir").mkdir()
    (either_mount.path / "dir/file").write_text("kept")
    supervisor = either_mount.supervisor_pid
    either_mount.crash(cause)
    assert (either_mount.path / "dir/file").read_text() == "kept"
    assert either_mount.status()["supervisor"] == {"pid": supervisor, "restarts": 1, "cautious": False}
    assert len(mounts_on(either_mount.path)) == 1 and "restarts" in augurfs("status", either_mount.path).stdout
    assert ("hung" if cause == signal.SIGSTOP else "signal 9") in log_of(either_mount)


def test_a_stopped_daemon_is_replaced_though_no_request_waits(mount):
    """A command on its socket would wait for ever, and the kernel would keep what is leased."""
    mount.expected_warnings += ["another takes over", "mounting again"]
    mount.signal(signal.SIGSTOP)
    eventually(lambda: not Path(f"/proc/{mount.pid}").exists())
    eventually(lambda: augurfs("status", mount.path, check=False).returncode == 0)
    mount.find_processes()
    assert mount.status()["supervisor"]["restarts"] == 1 and "hung" in log_of(mount)


@takeover
@pytest.mark.concurrent
def test_programs_carry_on(idle):
    top = idle.path
    (idle.source / "cold").write_bytes(TEXT)
    idle.mount("--born-hot", "always")
    compress(top)
    (top / "before/sub").mkdir(parents=True)
    for i in range(3000):
        os.mkfifo(top / f"before/sub/an entry with a name of some length, {i}")
    cold = open(top / "cold", "rb", buffering=0)
    log = open(top / "before/log", "ab", buffering=0)
    log.write(b"one ")
    shared = open(top / "before/shared", "wb+", buffering=0)
    shared.write(b"." * 8192)
    mapping = mmap.mmap(shared.fileno(), 0)
    mapping[:3] = b"old"
    fcntl.flock(shared, fcntl.LOCK_EX)
    listing = os.scandir(top / "before/sub")
    seen = [next(listing).name]
    server = socket.socket(socket.AF_UNIX)
    server.bind(str(top / "socket"))
    server.listen()
    resident = subprocess.Popen(["sh", "-c", "read -r line; /bin/pwd -P; cat log"], cwd=top / "before", stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    (top / "before").rename(top / "after")
    read_only = os.open(top / "newborn", os.O_RDWR | os.O_CREAT, 0o444)

    for word in (b"two ", b"three"):
        idle.crash()
        log.write(word)
        os.write(read_only, word)
        time.sleep(KERNEL_TIMEOUT)

    assert resident.communicate(b"\n", timeout=60)[0] == b"%s\none two three" % bytes(top / "after")
    assert cold.read() == TEXT and idle.explain("cold")["cold"]
    assert os.pread(read_only, 20, 0) == b"two three" and os.fstat(read_only).st_mode & 0o777 == 0o444
    seen += [entry.name for entry in listing]
    assert len(seen) == len(set(seen)) == 3000
    mapping[4096:4099] = b"new"
    mapping.flush()
    assert (idle.source / "after/shared").read_bytes()[:4099].replace(b".", b"") == b"oldnew"
    with open(top / "after/shared") as rival, pytest.raises(BlockingIOError):
        fcntl.flock(rival, fcntl.LOCK_EX | fcntl.LOCK_NB)
    with socket.socket(socket.AF_UNIX) as client:
        client.connect(str(top / "socket"))
    for each in (cold, log, mapping, shared, server):
        each.close()
    os.close(read_only)


@takeover
@needs_root
def test_a_mount_inside_stays(mount):
    (mount.path / "a/b").mkdir(parents=True)
    with tmpfs_on(mount.path / "a/b", "1M") as inside:
        (inside / "file").write_text("there")
        mount.crash()
        time.sleep(KERNEL_TIMEOUT)
        assert (inside / "file").read_text() == "there"


@takeover
def test_a_handle_never_comes_to_mean_another_file(mount):
    handles = [os.open(mount.path / name, os.O_RDWR | os.O_CREAT) for name in ("removed", "replaced")]
    (mount.path / "removed").unlink()
    (mount.source / "replaced").unlink()
    # The new files are likely to get the numbers of the old, which go with the daemon.
    signal.pidfd_send_signal(mount.supervisor, signal.SIGSTOP)
    mount.signal(signal.SIGKILL)
    assert mount.has_exited(60)
    time.sleep(0.05)
    for name in ("removed", "replaced"):
        (mount.source / name).write_text("another")
    signal.pidfd_send_signal(mount.supervisor, signal.SIGCONT)
    mount.expected_warnings.append("takes over")
    mount.find_processes()
    for fd in handles:
        with pytest.raises(OSError) as failure:
            os.write(fd, b"astray")
        assert failure.value.errno == errno.ESTALE
        os.close(fd)
    assert [(mount.path / name).read_text() for name in ("removed", "replaced")] == ["another"] * 2


@takeover
def test_a_shared_source_loses_its_open_files_with_their_locks(idle, scratch):
    idle.mount("--shared", "--state", scratch / "state")
    fd = os.open(idle.path / "file", os.O_RDWR | os.O_CREAT)
    idle.crash()
    with pytest.raises(OSError, match="Stale"):
        os.write(fd, b"unlocked")
    with pytest.raises(OSError, match="Stale"):
        os.close(fd)
    assert (idle.path / "file").read_bytes() == b""


@takeover
def test_the_dead_daemons_leases_end(mounts, quiet_folders):
    mount = mounts(folder=quiet_folders.pop())
    mount.mount()
    directory = mount.path / "top/dir"
    for _ in range(2):
        assert (directory / "file").stat().st_size == 3 and not (directory / "missing").exists()
        time.sleep(KERNEL_TIMEOUT)
    if mount.status()["watches"] == 0:
        pytest.skip("this libfuse cannot take leases back")
    mount.crash()
    (mount.source / "top/dir/missing").touch()
    (mount.source / "top/dir/file").write_text("longer")
    eventually(lambda: (directory / "missing").exists() and (directory / "file").stat().st_size == 6)


@takeover
@pytest.mark.concurrent
def test_callers_wait_for_the_next_daemon(mount):
    (mount.path / "file").write_text("whole")
    errors, reads, done = [], [0], threading.Event()

    def read():
        while not done.is_set():
            try:
                assert (mount.path / "file").read_text() == "whole" and os.listdir(mount.path) == ["file"]
                reads[0] += 1
            except (OSError, AssertionError) as error:
                errors.append(error)

    readers = [threading.Thread(target=read) for _ in range(3)]
    for reader in readers:
        reader.start()
    try:
        for _ in range(2):
            mount.crash()
            before = reads[0]
            eventually(lambda: reads[0] > before + 20)
    finally:
        done.set()
        for reader in readers:
            reader.join()
    assert errors == []


@takeover
def test_a_call_in_flight_is_repeated_or_fails(idle, scratch):
    for name in ("written", "replaced"):
        (idle.source / name).write_bytes(TEXT)
    (idle.source / "new").write_text("new")
    faults = Faults(scratch)
    idle.mount(prefix=faults.prefix)
    compress(idle.path)

    fd = os.open(idle.path / "written", os.O_WRONLY)
    with faults.stopped_at("thaw.aside", lambda: os.write(fd, b"!")) as outcome:
        time.sleep(1.6)  # Waiting for something outside is no hang.
        assert idle.status()["pid"] == idle.pid
        idle.crash()
    os.close(fd)
    assert outcome == [1] and (idle.path / "written").read_bytes() == b"!" + TEXT[1:]

    with faults.stopped_at("replace.renamed", lambda: os.rename(idle.path / "new", idle.path / "replaced")) as outcome:
        idle.crash()
    assert outcome[0].errno == errno.EIO
    assert sorted(os.listdir(idle.path)) == ["replaced", "written"] and (idle.path / "replaced").read_text() == "new"


@needs_root
def test_an_aborted_connection_is_mounted_again(either_mount):
    (either_mount.path / "file").write_text("kept")
    either_mount.expected_warnings.append("mounting again")
    with open(either_mount.path / "file"):
        assert run("umount", "--force", either_mount.path, check=False).returncode != 0
        assert either_mount.has_exited(60)
        eventually(lambda: augurfs("status", either_mount.path, check=False).returncode == 0)
        either_mount.find_processes()
        assert (either_mount.path / "file").read_text() == "kept" and len(mounts_on(either_mount.path)) == 1


def kill_each_daemon(mount, times):
    """As soon as it is there. Returns how many there were."""
    children = Path(f"/proc/{mount.supervisor_pid}/task/{mount.supervisor_pid}/children")
    killed = set()
    while len(killed) < times and not mount.supervisor_has_exited(0.002):
        for child in set(children.read_text().split()) - killed:
            # Afterwards the only child is the one in which LeakSanitizer looks at the supervisor.
            if is_mounted(mount.path):
                with suppress(ProcessLookupError):
                    os.kill(int(child), signal.SIGKILL)
                killed.add(child)
    return len(killed)


def test_a_daemon_that_keeps_failing_does_less(mount):
    mount.expected_warnings += ["takes over", "mounting again"]
    assert kill_each_daemon(mount, 3) == 3
    mount.find_processes()
    status = mount.status()
    assert status["supervisor"]["cautious"] and status["predictor"] == "none"
    time.sleep(1.5)
    mount.crash()
    assert mount.status()["predictor"] != "none"


def test_at_last_the_directory_is_left_plain(mounts, scratch):
    mount = mounts(over_itself=True, folder=scratch / "Ann's home")
    (mount.source / "cold").write_bytes(TEXT)
    mount.mount()
    compress(mount.path)
    mount.expected_warnings += ["takes over", "mounting again", "giving up"]
    with subprocess.Popen(["sleep", "600"], cwd=mount.path) as resident:
        try:
            assert kill_each_daemon(mount, 100) < 10
        finally:
            resident.kill()
    assert mount.supervisor_has_exited(60) and not is_mounted(mount.path)
    advice = log_of(mount).rpartition("run augurfs restore")[2]
    assert_refused(augurfs("status", mount.path, check=False), 1, "run augurfs restore" + advice)
    augurfs("restore", *shlex.split(advice))
    assert "cold files" not in augurfs("status", mount.path, check=False).stderr
    assert (mount.source / "cold").read_bytes() == TEXT


def test_mount_clears_a_stale_mount_and_recovers(either_mount):
    either_mount.remount("--born-hot", "always")
    with subprocess.Popen(["sleep", "600"], cwd=either_mount.path) as resident:
        (either_mount.path / "newborn").write_text("kept")
        either_mount.kill()
        either_mount.mount()
        resident.kill()
    assert (either_mount.path / "newborn").read_text() == "kept" and len(mounts_on(either_mount.path)) == 1


def test_the_daemon_outlives_its_supervisor(mount):
    signal.pidfd_send_signal(mount.supervisor, signal.SIGKILL)
    assert mount.supervisor_has_exited(60)
    (mount.path / "file").write_text("served")
    assert mount.status()["supervisor"]["pid"] is None
    mount.signal(signal.SIGTERM)
    assert mount.has_exited(60) and not is_mounted(mount.path)


@pytest.mark.concurrent
@pytest.mark.parametrize("daemon", ["serving", "stopped", "dead"])
def test_logout_ends_a_busy_mount(mounts, scratch, daemon):
    mount = mounts(over_itself=True)
    manager = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    manager.bind(str(scratch / "notify"))
    manager.settimeout(60)
    command = [AUGURFS, "mount", mount.path, "--foreground", "--born-hot", "always", "--hot-size", "32M"]
    with manager, subprocess.Popen(command, env={**os.environ, "NOTIFY_SOCKET": str(scratch / "notify")}) as service:
        try:
            assert manager.recv(100) == b"READY=1"
            mount.find_processes()
            assert mount.supervisor_pid == service.pid
            with subprocess.Popen(["sleep", "600"], cwd=mount.path) as resident:
                (mount.path / "newborn").write_text("kept")
                mapper = subprocess.Popen([sys.executable, "-c", MAPPER, mount.path / "mapped"], stdin=subprocess.PIPE, stdout=subprocess.PIPE)
                mapper.stdout.readline()
                if daemon != "serving":
                    mount.signal(signal.SIGSTOP if daemon == "stopped" else signal.SIGKILL)
                service.terminate()
                status = service.wait(60)
                resident.kill()
                mapper.communicate(timeout=60)
        finally:
            service.kill()
    assert status == 0 and not is_mounted(mount.path) and (mount.source / "newborn").read_text() == "kept"
    assert (mount.source / "mapped").read_text() == "new" or not CAN_RESEND


def test_without_a_supervisor(idle):
    idle.mount("--no-supervisor")
    (idle.path / "file").write_text("served")
    assert idle.supervisor_pid is None
    idle.signal(signal.SIGTERM)
    assert idle.has_exited(60) and not is_mounted(idle.path)


@takeover
def test_a_rename_in_flight_keeps_the_open_files_beneath_it(idle, scratch):
    (idle.source / "old").mkdir()
    faults = Faults(scratch)
    idle.mount("--born-hot", "never", prefix=faults.prefix)
    with open(idle.path / "old/file", "wb", buffering=0) as file:
        with faults.stopped_at("rename.done", lambda: os.rename(idle.path / "old", idle.path / "new")):
            idle.crash()
        file.write(b"still open")
    assert (idle.path / "new/file").read_bytes() == b"still open"


@takeover
def test_a_call_that_must_not_be_repeated_is_not_repeated_on_the_plain_directory(mounts, scratch):
    mount = mounts(over_itself=True)
    for name in "ab":
        (mount.source / name).write_text(name)
    faults = Faults(scratch)
    mount.mount(prefix=faults.prefix)
    mount.expected_warnings += ["takes over", "giving up"]
    with faults.stopped_at("rename.done", lambda: renameat2(mount.path / "a", mount.path / "b", RENAME_EXCHANGE)) as outcome:
        kill_each_daemon(mount, 100)
    assert outcome[0].errno == errno.EIO and (mount.source / "a").read_text() == "b"


@takeover
def test_an_append_never_lands_on_what_was_added_meanwhile(mount):
    with open(mount.path / "log", "ab", buffering=0) as log:
        log.write(b"one ")
        with open(mount.source / "log", "ab") as beneath:
            beneath.write(b"two ")
        mount.crash()
        log.write(b"three")
    assert (mount.source / "log").read_bytes() == b"one two three"


@takeover
def test_a_directory_that_was_replaced_meanwhile_is_found(mount):
    (mount.path / "dir").mkdir()
    mount.crash()
    (mount.source / "dir").rename(mount.source / "moved")
    (mount.source / "dir").mkdir()
    (mount.source / "dir/file").write_text("new")
    assert (mount.path / "dir/file").read_text() == "new"


@needs_root
def test_only_our_own_mount_is_unmounted(mount):
    with tmpfs_on(mount.path, "1M") as cover:
        (cover / "file").write_text("theirs")
        assert_refused(augurfs("unmount", mount.path, check=False), 1, "covers")
        assert (cover / "file").read_text() == "theirs"


def test_a_mount_that_has_been_moved_is_still_ended(mount, scratch):
    mount.folder.rename(scratch / "moved")
    try:
        mount.signal(signal.SIGTERM)
        assert mount.supervisor_has_exited(60) and not is_mounted(scratch / "moved/mount")
    finally:
        (scratch / "moved").rename(mount.folder)


@takeover
@needs_root
def test_another_user_keeps_open_files_and_gains_no_right(idle):
    idle.mount("-o", "allow_other")
    (idle.path / "theirs").mkdir()
    os.chown(idle.path / "theirs", 23456, 23456)
    (idle.path / "roots").write_text("secret")
    script = "exec 3>theirs/file 4<roots; echo; read -r; echo kept >&3; chmod 600 /dev/fd/3; cat roots"
    with subprocess.Popen(["bash", "-c", script], cwd=idle.path, user=23456, group=23456, extra_groups=[], text=True,
                          stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as user:
        user.stdout.readline()
        (idle.source / "roots").chmod(0o600)
        idle.crash()
        assert user.communicate("\n", timeout=60)[0] == "cat: roots: Permission denied\n"
    assert (idle.source / "theirs/file").read_text() == "kept\n" and (idle.source / "theirs/file").stat().st_mode & 0o777 == 0o600
