"""A kill, a power cut, a full disk or a writer at any step leaves a whole copy."""

import errno
import gzip
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor, wait

import pytest
from cold import SUFFIX, compress, stored, text
from faults import Faults, ext4_on, fill, tmpfs_on
from harness import SETTLE, augurfs, needs_root, report, run
from remote import machines, served  # noqa: F401

DATA = text(200_000)
FREEZING = [f"freeze.{step}" for step in ("written", "prepared", "linked", "aside", "emptied", "refilled")]
THAWING = [f"thaw.{step}" for step in ("copied", "aside", "refilled", "named")]


@pytest.fixture
def faults(scratch):
    return Faults(scratch)


def prepare(mount, faults, point):
    """Returns the file's inode, and the command that comes to the point."""
    (mount.source / "file").write_bytes(DATA)
    (mount.source / "file").chmod(0o640)
    inode = (mount.source / "file").stat().st_ino
    mount.mount("--hot-size", "0", prefix=faults.prefix)
    if point in THAWING:
        compress(mount.path)
    command = ("restore", mount.path) if point in THAWING else ("compress", mount.path, "--older-than", "0s")
    return inode, lambda: augurfs(*command, check=False)


def assert_whole_without_augurfs(source):
    copies = [read(path.read_bytes()) for path, read in ((source / "file", bytes), (source / f"file{SUFFIX}", gzip.decompress)) if path.exists()]
    assert copies and all(copy == DATA for copy in copies)


def assert_at_rest(mount, inode, contents=DATA):
    st = (mount.path / "file").stat()
    assert os.listdir(mount.path) == ["file"] and len(os.listdir(mount.source)) == 2 and not list(mount.state.glob("swap-*"))
    assert (st.st_ino, st.st_mode & 0o777) == (inode, 0o640) and (mount.path / "file").read_bytes() == contents


@pytest.mark.any_user
@pytest.mark.parametrize("point", FREEZING + THAWING)
def test_a_kill(idle, faults, point):
    inode, command = prepare(idle, faults, point)
    with faults.stopped_at(point, command):
        idle.kill()
    assert_whole_without_augurfs(idle.source)
    run("fusermount3", "-u", idle.path)
    idle.mount()
    assert_at_rest(idle, inode)


@pytest.mark.parametrize("point", FREEZING + THAWING)
def test_a_step_that_fails(idle, faults, point):
    inode, command = prepare(idle, faults, point)
    with faults.stopped_at(point, command, fails=True):
        pass
    assert_at_rest(idle, inode)
    assert idle.status()["cold"]["files"] == stored(idle, "file").exists()


@needs_root
@pytest.mark.parametrize("point", FREEZING + THAWING)
def test_a_power_cut(mounts, scratch, faults, point):
    with ext4_on(scratch / "image", scratch / "disk", "16M") as disk:
        before = mounts(folder=disk)
        inode, command = prepare(before, faults, point)
        run("sync", "-f", disk)
        with faults.stopped_at(point, command):
            run("cp", "--sparse=always", scratch / "image", scratch / "cut")
        before.clean_up()
    with ext4_on(scratch / "cut", scratch / "disk") as disk:
        assert_whole_without_augurfs(disk / "source")
        after = mounts(folder=disk)
        after.mount("--hot-size", "0")
        assert_at_rest(after, inode)
        after.clean_up()


@pytest.mark.parametrize("point, beneath", [(point, False) for point in FREEZING + THAWING] + [(point, True) for point in FREEZING[:3]])
def test_a_writer_that_arrives_meanwhile_wins(idle, faults, point, beneath):
    inode, command = prepare(idle, faults, point)

    def append():
        with open((idle.source if beneath else idle.path) / "file", "ab") as file:
            file.write(b"more")

    writer = threading.Thread(target=append)
    with faults.stopped_at(point, command):
        writer.start()
        writer.join(0.3)  # Where it has to wait, it is waiting by then.
    writer.join()
    assert_at_rest(idle, inode, DATA + b"more")
    assert (idle.source / "file").read_bytes() == DATA + b"more"


@pytest.mark.parametrize("point", FREEZING[:3])
def test_a_file_that_takes_the_name_beneath_the_mount_wins(idle, faults, point):
    _, command = prepare(idle, faults, point)
    with faults.stopped_at(point, command):
        (idle.source / "new").write_text("new")
        (idle.source / "new").rename(idle.source / "file")
    assert sorted(os.listdir(idle.source)) == [".augurfs", "file"] and (idle.path / "file").read_text() == "new"


def test_a_writer_that_a_kill_lets_in_loses_nothing(idle, faults):
    idle.expected_warnings.append("both versions are kept")
    _, command = prepare(idle, faults, "freeze.aside")
    with faults.stopped_at("freeze.aside", command):
        idle.kill()
    with open(next(idle.source.glob("*.part")), "ab") as original:
        original.write(b"more")
    augurfs("unmount", idle.path)
    assert (idle.source / "file").read_bytes() == DATA + b"more"
    for command in ("check", "restore"):
        assert f"file{SUFFIX}: it is a cold file whose name" in augurfs(command, idle.source, check=False).stdout


def test_a_kill_while_a_cold_file_is_emptied(idle, faults):
    inode, _ = prepare(idle, faults, THAWING[0])
    with faults.stopped_at("empty.emptied", lambda: os.truncate(idle.path / "file", 0)):
        idle.kill()
    augurfs("unmount", idle.path)
    idle.mount()
    assert_at_rest(idle, inode, b"")


def test_a_link_that_is_made_beneath_meanwhile_stays_a_cold_file(idle, faults, scratch):
    _, command = prepare(idle, faults, "thaw.copied")
    with faults.stopped_at("thaw.copied", command):
        os.link(stored(idle, "file"), scratch / "backup.gz")
    assert gzip.decompress((scratch / "backup.gz").read_bytes()) == DATA == (idle.source / "file").read_bytes()


@needs_root
def test_a_power_cut_after_a_cold_file_is_replaced(mounts, scratch, faults):
    with ext4_on(scratch / "image", scratch / "disk", "16M") as disk:
        mount = mounts(folder=disk)
        prepare(mount, faults, THAWING[0])
        (mount.path / "new").write_text("new")
        (mount.path / "new").rename(mount.path / "file")
        run("sync", mount.source)
        run("cp", "--sparse=always", scratch / "image", scratch / "cut")
        mount.clean_up()
    with ext4_on(scratch / "cut", scratch / "disk") as disk:
        assert (disk / "source/file").read_text() == "new"


def test_check_does_not_take_a_file_that_is_being_emptied_for_damaged(idle, faults):
    prepare(idle, faults, THAWING[0])
    with ThreadPoolExecutor() as pool:
        with faults.stopped_at("empty.emptied", lambda: (idle.path / "file").write_text("new")):
            checked = pool.submit(report, "check", idle.path)
            wait([checked], 1)
        assert checked.result()["problems"] == 0


def test_a_kill_while_a_cold_file_is_replaced(idle, faults):
    prepare(idle, faults, THAWING[0])
    (idle.path / "new").write_text("new")
    with faults.stopped_at("replace.renamed", lambda: (idle.path / "new").rename(idle.path / "file")):
        idle.kill()
    augurfs("unmount", idle.path)
    assert sorted(os.listdir(idle.source)) == [".augurfs", "file"] and (idle.source / "file").read_text() == "new"


@needs_root
def test_a_full_disk_in_either_direction(mounts, scratch):
    with tmpfs_on(scratch / "disk", "2M") as disk:
        mount = mounts(folder=disk)
        mount.expected_warnings.append("No space left")
        (mount.source / "file").write_bytes(DATA)
        (mount.source / "file").chmod(0o640)
        inode = (mount.source / "file").stat().st_ino
        mount.mount("--hot-size", "0")
        fill(disk / "filler", leaving=16384)
        result = augurfs("compress", mount.path, "--older-than", "0s", check=False)
        assert result.returncode == 1 and "No space left" in result.stderr
        assert_at_rest(mount, inode)

        (disk / "filler").unlink()
        assert compress(mount.path)["files"] == 1
        fill(disk / "filler", leaving=100_000)
        with pytest.raises(OSError) as failure, open(mount.path / "file", "ab", buffering=0) as file:
            file.write(b"more")
        assert failure.value.errno == errno.ENOSPC and augurfs("restore", mount.path, check=False).returncode == 1
        assert_at_rest(mount, inode)
        (disk / "filler").unlink()
        assert report("restore", mount.path)["files"] == compress(mount.path)["files"] == 1

        fill(disk / "filler")
        (mount.path / "file").write_text("small")
        assert_at_rest(mount, inode, b"small")
        mount.clean_up()


@pytest.mark.parametrize("point", ["freeze.linked", "freeze.emptied", "thaw.aside"])
def test_a_change_is_finished_in_a_directory_that_was_renamed_meanwhile(idle, scratch, point):
    data = text(100_000)
    (idle.source / "old/sub").mkdir(parents=True)
    (idle.source / "old/sub/file").write_bytes(data)
    faults = Faults(scratch)
    idle.mount(prefix=faults.prefix)
    command = ["compress", idle.path, "--older-than", "0s"]
    if point.startswith("thaw"):
        augurfs(*command)
        command = ["restore", idle.path]
    with faults.stopped_at(point, lambda: augurfs(*command, check=False)):
        os.rename(idle.path / "old", idle.path / "new")
        idle.kill()
    idle.mount()
    assert os.listdir(idle.path / "new/sub") == ["file"] and len(os.listdir(idle.source / "new/sub")) == 1
    assert (idle.path / "new/sub/file").read_bytes() == data


@pytest.mark.parametrize("flags", [os.O_WRONLY | os.O_APPEND, os.O_WRONLY | os.O_TRUNC, os.O_RDWR | os.O_APPEND])
def test_a_write_to_a_cold_file_that_cannot_keep_its_inode(machines, served, flags):
    """sshfs cannot exchange two names."""
    (served / "file").write_bytes(DATA)
    compress(served)
    mount = machines()
    fd = os.open(mount.path / "file", flags)
    try:
        os.write(fd, b"more")
        os.fsync(fd)
    finally:
        os.close(fd)
    assert (served / "file").read_bytes() == (b"" if flags & os.O_TRUNC else DATA) + b"more"


def test_no_write_goes_to_an_inode_that_a_cold_file_has_left(idle, faults, scratch):
    prepare(idle, faults, "thaw.copied")
    with open(idle.path / "file", "ab", buffering=0) as file:
        os.link(stored(idle, "file"), scratch / "backup.gz")
        augurfs("restore", idle.path)
        (scratch / "backup.gz").unlink()
        with pytest.raises(OSError) as failure:
            file.write(b"more")
    assert failure.value.errno == errno.ESTALE and (idle.path / "file").read_bytes() == DATA


@pytest.mark.parametrize("point", THAWING[1:])
def test_a_cold_file_that_takes_the_name_of_one_being_inflated_is_kept(idle, faults, point):
    other = text(90_000, 1)
    (idle.source / "other").mkdir()
    (idle.source / "other/file").write_bytes(other)
    prepare(idle, faults, point)
    with faults.stopped_at(point, lambda: augurfs("restore", idle.path / "file", check=False)):
        stored(idle, "other/file").rename(stored(idle, "file"))
    assert gzip.decompress(stored(idle, "file").read_bytes()) == other


def test_a_kill_while_a_linked_cold_file_is_inflated_leaves_its_other_name_alone(idle, faults):
    prepare(idle, faults, "thaw.named")
    (idle.source / "snap").mkdir()
    os.link(stored(idle, "file"), stored(idle, "snap/file"))
    with faults.stopped_at("thaw.named", lambda: open(idle.path / "file", "r+b").close()):
        idle.kill()
    run("fusermount3", "-u", idle.path)
    idle.mount()
    (idle.path / "file").unlink()
    assert os.listdir(idle.path) == ["snap"] and (idle.path / "snap/file").read_bytes() == DATA


def test_recovery_keeps_a_backup_that_was_copied_over_an_inflated_cold_file(idle, faults):
    other = text(90_000, 1)
    (idle.source / "other").mkdir()
    (idle.source / "other/file").write_bytes(other)
    prepare(idle, faults, "thaw.named")
    with faults.stopped_at("thaw.named", lambda: augurfs("restore", idle.path / "file", check=False)):
        idle.kill()
    time.sleep(SETTLE)
    run("cp", stored(idle, "other/file"), stored(idle, "file"))
    idle.remount()
    assert gzip.decompress(stored(idle, "file").read_bytes()) == other and (idle.path / "file").read_bytes() == DATA
