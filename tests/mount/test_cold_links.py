"""A cold file may have other names beneath the mount, and may be changed there. No name then shows another's bytes."""

import errno
import gzip
import os
import time

import pytest
from cold import SUFFIX, compress, stored, text
from faults import Faults
from harness import KERNEL_TIMEOUT, SETTLE, augurfs, report, run, shell

pytestmark = pytest.mark.any_user
DATA, OTHER = text(200_000), text(90_000, 1)


@pytest.fixture
def faults(scratch):
    return Faults(scratch)


@pytest.fixture
def cold(idle, faults):
    """With the cold files "file" and "other/file"."""
    (idle.source / "other").mkdir()
    (idle.source / "file").write_bytes(DATA)
    (idle.source / "other/file").write_bytes(OTHER)
    idle.mount("--hot-size", "0", prefix=faults.prefix)
    assert compress(idle.path)["files"] == 2
    return idle


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


# What is done through the mount beside a link of the cold file, and the names that are left.
BESIDE_A_LINK = {
    "remove": ("rm file", [f"file{SUFFIX}"]),
    "rename": ("mv file moved", [f"file{SUFFIX}", "moved"]),
    "open": (f"exec 3<>file{SUFFIX}", ["file", f"file{SUFFIX}"]),
    "rename the link": (f"mv file{SUFFIX} raw; rm file; mv raw file{SUFFIX}", [f"file{SUFFIX}"]),
    "link the link": (f"mv file{SUFFIX} raw; rm file; ln raw file{SUFFIX}", [f"file{SUFFIX}", "raw"]),
    "move the link": (f"mkdir ../new; mv file{SUFFIX} ../new; rm file; mv -T ../new ../here", [f"file{SUFFIX}"]),
}


def test_a_link_that_becomes_the_users_own_leaves_the_other_names_cold(cold):
    raw = stored(cold, "file").read_bytes()
    for case, (script, _) in BESIDE_A_LINK.items():
        shell(f"mkdir -p '{case}/here'; ln file{SUFFIX} '{case}/here'; printf plain > '{case}/here/file'", cold.source)
        shell(script, cold.path / case / "here")
    cold.remount()
    assert (cold.path / "file").read_bytes() == DATA
    for case, (_, names) in BESIDE_A_LINK.items():
        assert contents(cold.path / case / "here") == {name: b"plain" if name in ("file", "moved") else raw for name in names}, case
    assert report("restore", cold.path / "file")["files"] == 1 and (cold.path / f"remove/here/file{SUFFIX}").read_bytes() == raw


@pytest.mark.parametrize("inflated", ["in place", "afresh"])
def test_a_write_is_not_misled_by_a_link_that_showed_the_gzip_file(cold, inflated):
    with open(cold.path / "file", "ab", buffering=0) as writer, open(cold.path / "file", "rb", buffering=0) as reader:
        os.link(stored(cold, "file"), cold.source / "raw.gz")
        assert gzip.decompress((cold.path / "raw.gz").read_bytes()) == DATA
        if inflated == "afresh":
            augurfs("restore", cold.path)
        (cold.path / "raw.gz").unlink()
        if inflated == "afresh":
            with pytest.raises(OSError) as refused:
                writer.write(b"more")
            assert refused.value.errno == errno.ESTALE
        else:
            writer.write(b"more")
        assert reader.read() == (cold.source / "file").read_bytes() == DATA + b"more" * (inflated == "in place")


@pytest.mark.parametrize("change", [f"cp other/file{SUFFIX} .", f"gunzip < other/file{SUFFIX} > file"])
def test_what_takes_a_cold_files_place_shows_at_the_next_open(cold, change):
    assert (cold.path / "file").read_bytes() == DATA
    shell(change, cold.source)
    assert (cold.path / "file").read_bytes() == OTHER


@pytest.mark.parametrize("point", ["thaw.copied", "thaw.aside", "thaw.refilled", "thaw.named"])
def test_a_backup_that_is_copied_over_a_file_being_inflated_is_kept(cold, faults, point):
    with faults.stopped_at(point, lambda: augurfs("restore", cold.path / "file", check=False)):
        run("cp", stored(cold, "other/file"), stored(cold, "file"))
    assert gzip.decompress(stored(cold, "file").read_bytes()) == OTHER
    assert (cold.path / "file").read_bytes() == (DATA if point == "thaw.named" else OTHER) and not list(cold.source.glob("*.part"))


@pytest.mark.parametrize("point", ["freeze.emptied", "thaw.aside"])
def test_a_backup_that_is_still_being_copied_when_a_change_of_form_ends_is_kept(cold, faults, point):
    backup, command = stored(cold, "other/file").read_bytes(), ["restore", cold.path / "file"]
    if point.startswith("freeze"):
        augurfs(*command)
        command = ["compress", cold.path / "file", "--older-than", "0s"]
    with faults.stopped_at(point, lambda: augurfs(*command, check=False)):
        copy = open(stored(cold, "file"), "wb", buffering=0)
        copy.write(backup[:len(backup) // 2])
    with copy:
        copy.write(backup[len(backup) // 2:])
    assert (cold.path / "file").read_bytes() == OTHER


@pytest.mark.parametrize("way, killed", [("cp", False), ("mv", False), ("mv", True)])
def test_a_backup_that_replaces_a_file_being_compressed_is_read(cold, faults, way, killed):
    augurfs("restore", cold.path / "file")
    with faults.stopped_at("freeze.refilled", lambda: augurfs("compress", cold.path / "file", "--older-than", "0s", check=False)):
        if killed:
            cold.kill()
        run(way, stored(cold, "other/file"), stored(cold, "file"))
    cold.remount()
    assert sorted(os.listdir(cold.path)) == ["file", "other"] and (cold.path / "file").read_bytes() == OTHER


@pytest.mark.parametrize("copy", ["cp", "cp -a"])
def test_a_backup_of_the_same_length_that_is_copied_over_a_cold_file_is_read(idle, copy):
    (idle.source / "other").mkdir()
    for name, size in (("file", 60_000), ("other/file", 60_001)):
        (idle.source / name).write_bytes(b"x" * size)
        os.utime(idle.source / name, (0, 0))
    compress(idle.source)
    assert stored(idle, "file").stat().st_size == stored(idle, "other/file").stat().st_size
    shell(f"{copy} other/file{SUFFIX} .", idle.source)
    idle.mount()
    assert (idle.path / "file").read_bytes() == b"x" * 60_001


def test_a_damaged_mark_is_not_believed(cold):
    cold.unmount()
    [mark] = os.listxattr(stored(cold, "file"))
    os.removexattr(stored(cold, "file"), mark)
    damaged = mark.replace(f".{len(DATA):x}.", f".{len(DATA) ^ 0x20000:x}.")
    os.setxattr(stored(cold, "file"), damaged, b"")
    cold.mount()
    assert damaged != mark and (cold.path / "file").read_bytes() == DATA


@pytest.mark.parametrize("point", ["freeze.linked", "freeze.aside"])
def test_a_file_stays_plain_if_its_new_cold_file_is_removed(cold, faults, point):
    augurfs("restore", cold.path / "file")
    with faults.stopped_at(point, lambda: augurfs("compress", cold.path / "file", "--older-than", "0s", check=False)):
        stored(cold, "file").unlink()
    assert sorted(os.listdir(cold.path)) == ["file", "other"] and (cold.source / "file").read_bytes() == DATA


CHANGES = {"append": ("printf x >> file", DATA + b"x"), "overwrite": ("printf x > file", b"x"),
           "truncate": ("perl -e 'truncate \"file\", 5 or die $!'", DATA[:5])}


@pytest.mark.parametrize("change", CHANGES)
def test_a_cold_file_is_changed_after_its_snapshots_were_rotated(cold, change):
    shell(f"mkdir one two; ln file{SUFFIX} one; ln file{SUFFIX} two", cold.source)
    time.sleep(KERNEL_TIMEOUT)
    run("stat", "file", "one/file", "two/file", cwd=cold.path)
    shell("rm -r one; mv two three", cold.source)
    script, expected = CHANGES[change]
    shell(script, cold.path)
    assert (cold.path / "file").read_bytes() == expected and (cold.path / "three/file").read_bytes() == DATA


def test_a_backup_that_is_being_copied_over_a_cold_file_keeps_it_from_being_inflated(cold, faults):
    backup = stored(cold, "other/file").read_bytes()
    with faults.stopped_at("thaw.copied", lambda: augurfs("restore", cold.path / "file", check=False)) as outcome:
        writer = open(stored(cold, "file"), "r+b", buffering=0)
    with writer:
        writer.write(backup)
        writer.truncate()
    assert outcome[0].returncode == 1 and (cold.path / "file").read_bytes() == OTHER


def test_recovery_keeps_a_backup_that_took_the_name_of_a_new_cold_file(cold, faults):
    augurfs("restore", cold.path / "file")
    with faults.stopped_at("freeze.linked", lambda: augurfs("compress", cold.path / "file", "--older-than", "0s", check=False)):
        cold.kill()
    time.sleep(SETTLE)
    stored(cold, "other/file").rename(stored(cold, "file"))
    cold.remount()
    assert gzip.decompress(stored(cold, "file").read_bytes()) == OTHER and (cold.path / "file").read_bytes() == DATA


def test_a_touched_cold_file_that_nobody_may_read_keeps_its_change_time(cold):
    file = cold.path / "file"
    marks = os.listxattr(stored(cold, "file"))
    file.chmod(0)
    os.utime(file, (10**9, 10**9))
    changed = stored(cold, "file").stat().st_ctime_ns
    cold.remount()
    assert file.stat().st_size == len(DATA) and stored(cold, "file").stat().st_ctime_ns == changed
    renewed = os.listxattr(stored(cold, "file"))
    assert len(renewed) == 1 and renewed != marks
