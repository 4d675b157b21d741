"""Failures that the campaign has found, or would seldom hit, each caused at its exact moment."""

import errno
import os
import time

import pytest
from campaign.disk import MARK
from campaign.parts import fill
from campaign.rig import Rig
from cold import SUFFIX, compress, text
from faults import Faults, tmpfs_on
from harness import AUGURFS, SETTLE, augurfs, eventually, needs_root, report, run

DATA = text(200_000)


@pytest.fixture
def rig(scratch):
    """Its state is on another disk than its source, and every new file is born hot."""
    with Rig(AUGURFS, scratch / "rig", True, 1) as made:
        made.compress_after = "100y"
        made.mount(over_itself=False, born_hot="always")
        (made.path / "dir").mkdir()
        made.sync_disks()
        yield made


def kill_at_point(rig):
    eventually(rig.has_reached_point)
    rig.kill()
    rig.clear_mount()


def sync(path):
    run("sync", path)


@needs_root
def test_a_kill_during_recovery_does_not_double_a_newborn(rig):
    rig.arm("birth.moving")
    (rig.path / "dir/file").write_bytes(DATA)
    kill_at_point(rig)
    # The number that the file had borrowed is taken.
    (rig.source / "other").touch()
    rig.arm("birth.moved")
    rig.launch(over_itself=False)
    kill_at_point(rig)
    rig.mount()
    assert os.listdir(rig.path / "dir") == ["file"] and (rig.path / "dir/file").read_bytes() == DATA


@needs_root
def test_a_handle_on_a_newborn_outlives_the_serving_process(rig):
    with open(rig.path / "dir/file", "wb", buffering=0) as file:
        file.write(b"before")
        rig.kill_server()
        file.write(b" and after")
        os.fsync(file.fileno())
    assert (rig.source / "dir/file").read_text() == "before and after"


@needs_root
def test_a_newborn_is_not_recovered_into_another_directory(rig):
    rig.arm("birth.moving")
    (rig.path / "dir/file").write_text("private")
    kill_at_point(rig)
    (rig.source / "dir").rmdir()
    (rig.source / "dir").mkdir()
    rig.mount()
    [kept] = rig.path.glob("augurfs-recovered-*")
    assert os.listdir(rig.path / "dir") == [] and kept.read_text() == "private" and kept.stat().st_mode & 0o777 == 0o600


@needs_root
def test_a_newborn_is_recovered_once_the_source_has_room(rig):
    rig.arm("birth.moving")
    (rig.path / "dir/file").write_bytes(DATA)
    kill_at_point(rig)
    fill(rig.source / "ballast", "blocks")
    rig.mount()
    assert os.listdir(rig.path / "dir") == [] and "could not be recovered" in rig.augurfs("check", rig.path, allowed=[1]).stdout
    (rig.path / "ballast/blocks").unlink()
    eventually((rig.path / "dir/file").exists, 60)
    rig.augurfs("restore", rig.path)
    assert (rig.path / "dir/file").read_bytes() == DATA


@needs_root
def test_a_newborn_whose_removal_was_synced_does_not_come_back(rig):
    (rig.path / "dir/lock").write_text("pid")
    sync(rig.state)
    (rig.path / "dir/lock").unlink()
    sync(rig.path / "dir")
    rig.power_cycle()
    assert os.listdir(rig.path / "dir") == [] and not list(rig.path.glob("augurfs-*"))


@needs_root
@pytest.mark.parametrize("contents, later", [(b"", b""), (b"data", b""), (b"", b"later")])
def test_a_newborn_that_sync_has_reached_outlives_its_move_and_a_power_cut(rig, contents, later):
    rig.arm("birth.moving")
    (rig.path / "dir/file").write_bytes(contents)
    rig.sync_disks()
    rig.disarm()
    with open(rig.path / "dir/file", "ab") as file:
        file.write(later)
    eventually(lambda: rig.status()["hot"]["newborn"] == 0)
    sync(rig.state)
    rig.power_cycle()
    assert (rig.path / "dir/file").read_bytes() in (contents, contents + later)


@needs_root
def test_a_register_that_cannot_be_read_for_a_while_costs_no_name(rig):
    rig.arm("birth.moving")
    (rig.path / "dir/file").touch()
    kill_at_point(rig)
    rig.unmount_disks()
    rig.mount_disks()
    # All but the register's bytes are then in memory.
    for path in rig.state.rglob("*"):
        path.stat()
    rig.disks.ask("fail", "state", "read", 1)
    rig.mount()
    rig.disks.ask("fail", "state", None, 0)
    eventually((rig.path / "dir/file").exists, 60)


@needs_root
def test_a_newborn_that_could_not_be_removed_from_the_state_at_once_does_not_come_back(rig):
    (rig.points / "birth.leaving").write_text("fails")
    (rig.path / "dir/file").write_text("old")
    eventually(rig.has_reached_point)
    rig.disarm()
    eventually(lambda: rig.status()["hot"]["newborn"] == 0)
    (rig.path / "dir/file").unlink()
    rig.unmount()
    rig.mount()
    assert os.listdir(rig.path / "dir") == []


@needs_root
def test_repair_removes_a_cold_file_only_for_a_durable_copy(rig):
    (rig.source / "dir/file").write_bytes(DATA)
    assert compress(rig.path / "dir")["files"] == 1
    (rig.source / "dir/file").write_bytes(DATA)
    rig.augurfs("check", rig.path, "--repair")
    sync(rig.source / "dir")
    rig.power_cycle()
    assert os.listdir(rig.source / "dir") == ["file"] and (rig.source / "dir/file").read_bytes() == DATA


@needs_root
def test_a_newborn_moves_when_the_state_has_no_room_for_it(rig):
    with open(rig.path / "dir/file", "wb", buffering=0) as file:
        fill(rig.state.parent / "ballast", "blocks")
        assert file.write(DATA) == len(DATA)
    assert (rig.source / "dir/file").read_bytes() == DATA


@needs_root
@pytest.mark.parametrize("disk", ["state", "source"])
def test_background_work_does_not_swallow_a_write_error(rig, disk):
    rig.disks.ask("fail", disk, "data", 1)
    if disk == "state":
        rig.arm("birth.moving")
    (rig.path / "dir/file").write_bytes(MARK * 5000)
    if disk == "state":
        run("sync", "-f", rig.state, check=False)
        rig.disarm()
    eventually(lambda: rig.status()["hot"]["newborn"] == 0)
    time.sleep(SETTLE)
    rig.augurfs("compress", rig.path / "dir", "--older-than", "0s", allowed=None)
    (rig.path / "dir/file").read_bytes()
    rig.augurfs("repack", rig.path, allowed=None)
    assert rig.disks.ask("take_error_count") > 0
    rig.disks.ask("fail", disk, None, 0)
    with open(rig.path / "dir/file", "rb") as file, pytest.raises(OSError) as failure:
        os.fsync(file.fileno())
    assert failure.value.errno == errno.EIO


@needs_root
def test_a_cold_file_that_cannot_be_read_is_not_taken_for_missing(rig):
    # Its mark is then in a block of its own, which nothing has read.
    (rig.source / "dir/file").write_bytes(DATA)
    os.setxattr(rig.source / "dir/file", "user.large", b"x" * 1000)
    assert compress(rig.path / "dir")["files"] == 1
    rig.unmount()
    rig.unmount_disks()
    rig.mount_disks()
    (rig.source / f"dir/file{SUFFIX}").stat()
    rig.mount()
    rig.disks.ask("fail", "source", "read", 1)
    with pytest.raises(OSError) as failure:
        open(rig.path / "dir/file", "ab")
    listed = os.listdir(rig.path / "dir")
    rig.disks.ask("fail", "source", None, 0)
    assert failure.value.errno == errno.EIO and listed == ["file"] and (rig.path / "dir/file").read_bytes() == DATA


@needs_root
@pytest.mark.parametrize("restored", [False, True])
def test_a_power_cut_after_a_change_of_form_leaves_no_stray(rig, restored):
    (rig.source / "dir/file").write_bytes(DATA)
    assert compress(rig.path / "dir")["files"] == 1
    if restored:
        augurfs("restore", rig.path / "dir")
    sync(rig.state)
    rig.power_cycle()
    assert len(os.listdir(rig.source / "dir")) == 1 and (rig.path / "dir/file").read_bytes() == DATA


def test_a_cold_file_is_truncated_after_a_takeover(mount):
    (mount.source / "file").write_bytes(DATA)
    assert compress(mount.path)["files"] == 1
    (mount.path / "file").stat()
    mount.crash()
    (mount.path / "file").write_text("new")
    assert (mount.source / "file").read_text() == "new"


def interrupt_a_change(mount, faults, point):
    (mount.source / "file").write_bytes(DATA)
    mount.mount("--hot-size", "0", prefix=faults.prefix)
    thaws = point.startswith("thaw")
    if thaws:
        compress(mount.path)
    with faults.stopped_at(point, lambda: augurfs(*(("restore", mount.path) if thaws else ("compress", mount.path, "--older-than", "0s")), check=False)):
        mount.kill()
    run("fusermount3", "-u", mount.path)
    return next(mount.state.glob("swap-*"))


@pytest.mark.parametrize("point", ["freeze.linked", "freeze.aside", "thaw.copied", "thaw.refilled"])
def test_repair_clears_up_after_a_change_whose_note_is_damaged(idle, scratch, point):
    idle.expected_warnings.append("note of an interrupted change")
    note = interrupt_a_change(idle, Faults(scratch), point)
    flipped = os.readlink(note).replace("AUGURSWP 1", "AUGURSWP 3")
    note.unlink()
    note.symlink_to(flipped)
    precious = idle.source / ".augurfs-0123456789abcdef.part"
    precious.write_bytes(DATA + b"and more")
    idle.mount()
    result = augurfs("check", idle.path, "--repair", check=False)
    assert result.returncode == 1 and precious.name in result.stdout
    assert sorted(os.listdir(idle.path)) == [precious.name, "file"] and (idle.path / "file").read_bytes() == DATA


def test_a_kill_while_a_copy_is_erased_leaves_a_sound_region(idle, scratch):
    faults = Faults(scratch)
    (idle.source / "file").write_bytes(DATA)
    idle.mount(prefix=faults.prefix)
    (idle.path / "file").read_bytes()
    assert report("repack", idle.path) and idle.status()["hot"]["files"] == 1
    with faults.stopped_at("pack.erasing", (idle.path / "file").unlink):
        idle.kill()
    augurfs("unmount", idle.path)
    assert report("check", idle.source)["state"] == []


@pytest.mark.parametrize("harm", [os.unlink, lambda path: os.truncate(path, 5000), lambda path: run("dd", "if=/dev/zero", f"of={path}", "count=1", "conv=notrunc")],
                         ids=["removed", "cut", "index zeroed"])
def test_repack_mends_a_region_that_is_harmed_while_mounted(mount, harm):
    (mount.source / "file").write_bytes(DATA)
    (mount.path / "file").read_bytes()
    augurfs("repack", mount.path)
    harm(mount.state / "hot")
    augurfs("repack", mount.path)
    mount.remount()
    assert mount.status()["hot"]["files"] == 1


def test_a_mount_drops_torn_tails(mount):
    (mount.source / "file").write_bytes(DATA)
    compress(mount.path)
    (mount.path / "file").read_bytes()
    mount.unmount()
    for name in ("times", "history-00000001"):
        with open(mount.state / name, "ab") as file:
            file.write(b"\x20torn" + bytes(9))
    assert augurfs("check", mount.source, check=False).stdout.count("state, ") == 2
    mount.mount()
    assert report("check", mount.path)["state"] == [] and [row["name"] for row in mount.history("open")] == ["file"]


@needs_root
def test_a_full_disk_tears_no_history(mounts, scratch):
    with tmpfs_on(scratch / "disk", "1M") as disk:
        mount = mounts(folder=disk)
        mount.expected_warnings.append("No space left")
        mount.mount("--hot-size", "0")
        os.listdir(mount.path)
        assert mount.history("list")
        fill(disk / "ballast", "blocks")
        for _ in range(100):
            (mount.path / os.urandom(100).hex()).exists()
        mount.unmount()
        assert report("check", mount.source)["state"] == []
        mount.clean_up()
