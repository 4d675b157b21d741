"""What ext4 hides about a disk that has failed, step by step: first on ext4 alone, and then through the mount."""

import ctypes
import errno
import os
import time
from contextlib import suppress

import pytest
from campaign.disk import checked, libc
from campaign.parts import restart_disks
from campaign.plain import PlainRig
from campaign.rig import WRITERS, Rig
from campaign.workers import new_bytes
from harness import AUGURFS, SETTLE, needs_root

pytestmark = needs_root
NAME = f"{WRITERS[0]}/file"


@pytest.fixture
def rig(scratch):
    with Rig(AUGURFS, scratch / "rig", True, 1) as made:
        made.compress_after = "1y"
        made.mount(over_itself=False, born_hot="never")
        yield made


def sync(path):
    fd = os.open(path, os.O_RDONLY)
    try:
        os.fsync(fd)
    finally:
        os.close(fd)


def write_back(path):
    """As the kernel does in the background: the pages go to the disk, and the journal is not committed."""
    with open(path, "rb") as file:
        checked(libc.sync_file_range(file.fileno(), ctypes.c_int64(0), ctypes.c_int64(0), 7))


def fail_journal(rig):
    rig.disks.ask("fail", "source", "write", 1)
    with suppress(OSError):
        os.utime(rig.source.parent)
        sync(rig.source.parent)
    rig.disks.ask("fail", "source", None, 0)


def pack(rig, name):
    time.sleep(SETTLE)
    for _ in range(3):
        (rig.path / name).read_bytes()
    return rig.augurfs("repack", rig.path, allowed=(0, 1))


def restart(rig):
    rig.unmount(may_fail=True)
    restart_disks(rig, fsck=True)
    rig.mount(over_itself=False)


@pytest.mark.parametrize("call, name", [(os.fdatasync, NAME), (os.fsync, WRITERS[0])])
def test_a_sync_fails_if_the_journal_has_lost_its_changes(rig, call, name):
    """On Linux 6.18, ext4 alone returns 0 for both."""
    (rig.path / NAME).write_bytes(new_bytes(rig.r, 10_000))
    fd = os.open(rig.path / name, os.O_RDONLY)
    try:
        write_back(rig.source / NAME)
        fail_journal(rig)
        with pytest.raises(OSError) as failure:
            call(fd)
    finally:
        os.close(fd)
    assert failure.value.errno in (errno.EROFS, errno.EIO)


def test_bytes_that_the_disk_refused_are_not_packed(rig):
    sound = f"{WRITERS[0]}/sound"
    (rig.source / sound).write_bytes(new_bytes(rig.r, 10_000))
    sync(rig.source / sound)
    contents = new_bytes(rig.r, 10_000)
    rig.disks.ask("fail", "source", "data", 1)
    (rig.source / NAME).write_bytes(contents)
    with pytest.raises(OSError):
        sync(rig.source / NAME)
    rig.disks.ask("fail", "source", None, 0)
    pack(rig, sound)
    assert pack(rig, NAME).returncode == 0
    restart(rig)
    assert (rig.path / NAME).read_bytes() == (rig.source / NAME).read_bytes() != contents
    assert (rig.path / sound).read_bytes() == (rig.source / sound).read_bytes()
    assert rig.status()["hot"]["hits"] > 0


def test_bytes_that_the_journal_lost_are_not_packed(rig):
    # Its size and times are on the disk. That its blocks have been written is not.
    with open(rig.source / NAME, "wb", buffering=0) as file:
        os.posix_fallocate(file.fileno(), 0, 10_000)
        file.write(new_bytes(rig.r, 10_000))
    sync(rig.source)
    write_back(rig.source / NAME)
    fail_journal(rig)
    result = pack(rig, NAME)
    restart(rig)
    assert (rig.path / NAME).read_bytes() == (rig.source / NAME).read_bytes()
    assert "cannot sync the source's filesystem" in result.stderr


@pytest.mark.parametrize("before, synced", [("nothing", True), ("a new mount", False), ("a kill", True), ("an unmount", False)])
def test_no_copy_is_served_of_a_file_whose_new_times_a_power_cut_took(rig, before, synced):
    (rig.source / NAME).write_bytes(b"old" * 3000)
    pack(rig, NAME)
    if before == "a new mount":
        restart(rig)
    rig.sync_disks()
    with open(rig.path / NAME, "r+b", buffering=0) as file:
        file.write(b"new")
        if synced:
            os.fdatasync(file.fileno())
        else:
            write_back(rig.source / NAME)
            sync(rig.disks.folder / "source")
    if before == "an unmount":
        rig.unmount()
    elif before == "a kill":
        rig.kill()
        rig.clear_mount()
        rig.mount(over_itself=False)
        rig.unmount()
    rig.power_cycle()
    rig.status()
    assert (rig.path / NAME).read_bytes()[:6] == b"newold"


def test_a_write_beneath_the_mount_outlasts_an_unmount_and_a_power_cut(rig):
    (rig.source / NAME).write_bytes(b"old" * 3000)
    pack(rig, NAME)
    restart(rig)
    rig.status()
    rig.sync_disks()
    with open(rig.source / NAME, "r+b", buffering=0) as file:
        file.write(b"new")
        os.fdatasync(file.fileno())
    rig.unmount()
    rig.power_cycle()
    rig.status()
    assert (rig.path / NAME).read_bytes()[:6] == b"newold"


@pytest.mark.parametrize("size", ["2M", "0"])
def test_a_power_cut_brings_back_no_region_that_was_emptied(rig, size):
    (rig.source / NAME).write_bytes(b"old" * 3000)
    pack(rig, NAME)
    rig.unmount()
    rig.sync_disks()
    rig.hot_size = size
    rig.mount(over_itself=False)
    if size == "0":
        rig.augurfs("repack", rig.path)
    with open(rig.path / NAME, "r+b", buffering=0) as file:
        file.write(b"new")
        os.fdatasync(file.fileno())
    rig.hot_size = "1M"
    rig.power_cycle()
    rig.status()
    assert (rig.path / NAME).read_bytes()[:6] == b"newold"


@pytest.mark.parametrize("end", ["kill", "unmount"])
def test_the_copies_outlast_a_kill_and_a_power_cut_after_unmounting(rig, end):
    (rig.source / NAME).write_bytes(b"old" * 3000)
    pack(rig, NAME)
    if end == "kill":
        rig.kill()
        rig.clear_mount()
        rig.mount()
    else:
        rig.unmount()
        rig.power_cycle()
    assert rig.status()["hot"]["files"] > 0


def test_no_file_is_born_for_a_source_that_has_turned_read_only(rig):
    rig.unmount()
    rig.mount(over_itself=False, born_hot="always")
    # Each leaves a spare inode of the source, so that the next birth would ask nothing of it.
    names = [rig.path / f"{NAME}{i}" for i in range(4)]
    for path in names:
        path.touch()
    for path in names:
        path.unlink()
    assert rig.status()["hot"]["born"] == len(names)
    rig.abort_source()
    with pytest.raises(OSError) as failure:
        (rig.path / NAME).touch()
    assert failure.value.errno in (errno.EROFS, errno.EIO)


def test_ext4_alone_keeps_an_undone_append_past_the_end_of_the_file(scratch):
    """The reason for clear_stale_tails(), and that it works."""
    with PlainRig(None, scratch / "rig", False, 1) as rig:
        paths = [rig.source / WRITERS[0] / name for name in ("cleared", "left")]

        def append(path, data):
            with open(path, "ab") as file:
                file.write(data)

        for path in paths:
            path.write_bytes(b"synced")
            sync(path)
            append(path, b"undone")
            write_back(path)
            sync(rig.disks.folder / "source")
            rig.power_cycle()
            if path.stat().st_size > len(b"synced"):
                pytest.skip("the journal was committed meanwhile")
            if path.name == "cleared":
                rig.clear_stale_tails()
        for path in paths:
            append(path, b"latest")
        sync(rig.source)
        rig.power_cycle()
        cleared, left = (path.read_bytes() for path in paths)
        assert rig.counts["stale_tails"] == 1 and b"undone" not in cleared
        if left != b"syncedundone":
            pytest.skip(f"this kernel leaves {left!r}")
