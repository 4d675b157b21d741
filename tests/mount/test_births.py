"""Files that are born in the hot region never touch the source if they die in time, and nobody can tell."""

import concurrent.futures
import errno
import mmap
import os
import threading
import time

import pytest
import random_ops
from faults import Faults, tmpfs_on
from harness import KERNEL_TIMEOUT, augurfs, eventually, needs_root, report, run, shell

ALWAYS = ("--born-hot", "always")


@pytest.fixture(params=[pytest.param("beside the source", marks=pytest.mark.any_user), pytest.param("on another device", marks=needs_root)])
def flags(request, scratch):
    """Has every new file born hot, with the state in either place."""
    if request.param == "beside the source":
        yield ALWAYS
    else:
        with tmpfs_on(scratch / "fast", "400M") as fast:
            yield (*ALWAYS, "--state", fast / "state")


@pytest.fixture
def born(flags, idle):
    idle.mount(*flags)
    return idle


def in_source(mount):
    return sorted(str(path.relative_to(mount.source)) for path in mount.source.rglob("*") if ".augurfs" not in path.parts)


def facts(path):
    st = path.stat()
    return st.st_ino, st.st_mode, st.st_nlink, st.st_size, st.st_mtime_ns, st.st_ctime_ns


def test_a_file_that_dies_in_time_never_touches_the_source(born):
    (born.path / "dir").mkdir()
    stamped, shown = facts(born.source / "dir"), facts(born.path / "dir")
    time.sleep(0.02)
    with open(born.path / "dir/lock", "x+") as file:
        file.write("pid")
        file.flush()
        seen = os.listdir(born.path / "dir"), (born.path / "dir/lock").read_text()
        with pytest.raises(FileExistsError):
            open(born.path / "dir/lock", "x")
        with pytest.raises(OSError) as refusal:
            (born.path / "dir").rmdir()
        (born.path / "dir/lock").unlink()
        assert os.fstat(file.fileno()).st_nlink == 0 and os.pread(file.fileno(), 9, 0) == b"pid"
    assert seen == (["lock"], "pid") and refusal.value.errno == errno.ENOTEMPTY and os.listdir(born.path / "dir") == []
    hot = born.status()["hot"]
    assert (hot["born"], hot["died_unwritten"]) == (1, 1) and facts(born.source / "dir") == stamped
    assert facts(born.path / "dir")[4] > shown[4]


REASONS = {
    "outlives": lambda top, fd: eventually(lambda: not report("explain", top / "dir/file")["newborn"]),
    "outgrows": lambda top, fd: os.pwrite(fd, b"x", 5 << 20),
    "is synced": lambda top, fd: os.fsync(fd),
    "has its directory synced": lambda top, fd: run("sync", top / "dir"),
    "is linked": lambda top, fd: os.link(top / "dir/file", top / "link"),
    "is renamed": lambda top, fd: (os.rename(top / "dir/file", top / "x"), os.rename(top / "x", top / "dir/file")),
    "has its directory changed": lambda top, fd: os.chmod(top / "dir", 0o500),
    "has its directory renamed": lambda top, fd: (os.rename(top / "dir", top / "x"), os.rename(top / "x", top / "dir")),
}


def test_it_moves_to_the_source_with_its_inode_number_and_its_handles(born):
    for count, (reason, cause) in enumerate(REASONS.items(), 1):
        top = born.path / reason
        (top / "dir").mkdir(parents=True)
        fd = os.open(top / "dir/file", os.O_RDWR | os.O_CREAT, 0o640)
        os.write(fd, b"before")
        inode = os.fstat(fd).st_ino
        with mmap.mmap(fd, 6) as mapping:
            cause(top, fd)
            moved = born.source / reason / "dir/file"
            assert moved.stat().st_ino == inode == os.fstat(fd).st_ino and moved.stat().st_mode & 0o777 == 0o640, reason
            mapping[0:1] = b"B"
            mapping.flush()
        os.write(fd, b" and after")
        os.close(fd)
        assert moved.read_bytes()[:16] == b"Before and after" and born.status()["hot"]["born"] == count, reason


def test_moving_changes_no_time(born, flags):
    (born.path / "dir").mkdir()
    (born.path / "dir/file").write_text("data")
    before = facts(born.path / "dir/file"), facts(born.path / "dir")
    time.sleep(0.05)
    born.unmount()
    assert (born.source / "dir/file").read_text() == "data"
    born.mount(*flags)
    assert (facts(born.path / "dir/file"), facts(born.path / "dir")) == before


def test_a_removed_file_may_grow(born):
    with open(born.path / "scratch", "w+b", buffering=0) as file:
        inode = os.fstat(file.fileno()).st_ino
        (born.path / "scratch").unlink()
        for _ in range(3):
            file.write(b"x" * (2 << 20))
        file.seek(0)
        assert file.read() == b"x" * (6 << 20) and os.fstat(file.fileno()).st_ino == inode
    assert in_source(born) == []


def test_what_a_directory_passes_on_and_refuses_is_the_sources(born, scratch):
    script = """mkdir acl setgid closed; setfacl -dm u:12345:r acl; chmod g+s setgid; chmod 555 closed
        touch acl/f setgid/f; touch closed/f missing/f $(printf 'n%.0s' {1..256}) 2>&1 || true
        stat -c '%n %a %g' acl/f setgid/f; getfacl -n acl/f"""
    (scratch / "plain").mkdir()
    assert shell(script, born.path) == shell(script, scratch / "plain")


@needs_root
def test_none_is_born_where_it_could_not_move(idle, scratch):
    for folder in (idle.source / "bound", scratch / "elsewhere"):
        folder.mkdir()
    run("mount", "--bind", scratch / "elsewhere", idle.source / "bound")
    try:
        idle.mount(*ALWAYS)
        (idle.path / "bound/file").touch()
        assert os.listdir(scratch / "elsewhere") == ["file"]
    finally:
        run("umount", "-l", idle.source / "bound")


def test_unmount_finishes_a_move_that_the_daemon_could_not(flags, idle, scratch):
    idle.expected_warnings.append("stay in the state folder")
    faults = Faults(scratch)
    idle.mount(*flags, prefix=faults.prefix)
    (idle.path / "file").write_text("data")
    with faults.stopped_at("birth.moving", idle.unmount, fails=True):
        pass
    assert (idle.source / "file").read_text() == "data"


@pytest.mark.concurrent
def test_lookups_race_with_deaths_and_moves(born):
    done = threading.Event()

    def look():
        while not done.is_set():
            os.path.exists(born.path / "file")
            assert os.listdir(born.path) in ([], ["file"])

    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        lookers = [pool.submit(look) for _ in range(2)]
        try:
            for i in range(150):
                with open(born.path / "file", "x+b", buffering=0) as file:
                    steps = [lambda: os.unlink(file.name), lambda: os.pwrite(file.fileno(), b"x", 5 << 20)]
                    for step in steps[:: 1 if i % 2 else -1]:
                        step()
                    assert os.fstat(file.fileno()).st_size == (5 << 20) + 1
        finally:
            done.set()
        assert [looker.result() for looker in lookers] == [None, None]


@pytest.mark.parametrize("off", [("--born-hot", "never"), (*ALWAYS, "--shared"), (*ALWAYS, "--hot-size", "0"), (*ALWAYS, "--exclude", "file")])
def test_it_can_be_off(idle, off):
    idle.mount(*off)
    (idle.path / "file").touch()
    assert in_source(idle) == ["file"] and idle.status()["hot"]["born"] == 0


def test_a_place_that_is_taken_beneath_the_mount_loses_nothing(born):
    born.expected_warnings.append("changed beneath the mount")
    (born.path / "dir").mkdir()
    for name in ("name", "dir/file"):
        (born.path / name).write_text(f"born as {name}")
    (born.source / "name").write_text("beneath")
    (born.source / "dir").rmdir()
    assert os.listdir(born.path).count("name") == 1
    born.unmount()
    assert sorted((born.source / name).read_text() for name in in_source(born)) == ["beneath", "born as dir/file", "born as name"]


@pytest.mark.parametrize("point", ["registered", "created", "dying", "moving", "copied", "moved"])
def test_after_a_kill_at_any_step_every_write_is_recovered(flags, idle, scratch, point):
    if point == "copied" and "--state" not in flags:
        point = "moving"  # On one device nothing is copied.
    faults = Faults(scratch)
    (idle.source / "dir").mkdir()
    idle.mount(*flags, prefix=faults.prefix)

    def work():
        (idle.path / "dir/first").write_text("written")
        if point in ("registered", "created"):
            faults.arm(f"birth.{point}")
        with open(idle.path / "dir/second", "w") as file:
            file.write("also written")
            file.flush()
            os.unlink(file.name) if point == "dying" else os.fsync(file.fileno())

    with faults.stopped_at("none" if point in ("registered", "created") else f"birth.{point}", work):
        idle.kill()
    run("fusermount3", "-u", idle.path)
    idle.mount(*flags)
    second = {"registered": {}, "created": {"second": ""}}.get(point, {"second": "also written"})
    assert {path.name: path.read_text() for path in (idle.source / "dir").iterdir()} == {"first": "written", **second}


@pytest.mark.any_user
@pytest.mark.parametrize("command", ["unmount", "check"])
def test_they_are_recovered_without_a_mount(idle, command):
    idle.mount(*ALWAYS)
    (idle.path / "file").write_text("written")
    idle.kill()
    assert in_source(idle) == []
    if command == "unmount":
        augurfs("unmount", idle.path)
    else:
        run("fusermount3", "-u", idle.path)
        assert augurfs("check", idle.source, check=False).returncode == 1
        augurfs("check", idle.source, "--repair")
    assert (idle.source / "file").read_text() == "written"


def test_a_move_that_fails_is_reported_and_tried_again(flags, idle, scratch):
    faults = Faults(scratch)
    idle.mount(*flags, prefix=faults.prefix)
    with open(idle.path / "file", "w", buffering=1) as file:
        file.write("data\n")
        with faults.stopped_at("birth.moving", lambda: os.fsync(file.fileno()), fails=True) as outcome:
            pass
    assert outcome[0].errno == errno.ENOSPC and (idle.path / "file").read_text() == "data\n"
    eventually(lambda: in_source(idle) == ["file"])


@needs_root
def test_they_belong_to_their_creator(flags, idle):
    idle.source.chmod(0o777)
    (idle.source / "roots").mkdir()
    idle.mount(*flags, "-o", "allow_other")
    result = run("bash", "-c", "umask 027; echo data > file; stat -c '%u %g %a' file; touch roots/file", cwd=idle.path, user=23456, group=23457, check=False)
    assert result.stdout == "23456 23457 640\n" and "Permission denied" in result.stderr and idle.status()["hot"]["born"] == 1
    idle.unmount()
    st = (idle.source / "file").stat()
    assert (st.st_uid, st.st_gid, st.st_mode & 0o777) == (23456, 23457, 0o640)


@pytest.mark.concurrent
def test_random_operations_match_with_every_file_born_hot(born, scratch):
    def work(seed):
        for top in (scratch, born.path):
            (top / f"t{seed}").mkdir()
        random_ops.compare(scratch / f"t{seed}", born.path / f"t{seed}", 200 + seed, 1500, lambda step: step == 700 and time.sleep(KERNEL_TIMEOUT))
        assert random_ops.snapshot(born.path / f"t{seed}") == random_ops.snapshot(scratch / f"t{seed}")

    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(4)))
    hot = born.status()["hot"]
    assert hot["born"] > 30 and hot["died_unwritten"] > 3
    born.unmount()
    for seed in range(4):
        assert random_ops.snapshot(born.source / f"t{seed}") == random_ops.snapshot(scratch / f"t{seed}")
