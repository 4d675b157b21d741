"""Starting, stopping, and what goes wrong on the command line."""

import ctypes
import mmap
import os
import re
import shutil
import signal
import struct
import subprocess
from pathlib import Path

import pytest
from harness import AUGURFS, assert_refused, augurfs, eventually, is_mounted, needs_root, report, run, shell

PROJECT = Path(__file__).resolve().parents[2]


@pytest.mark.any_user
@pytest.mark.parametrize("flags, cause", [
    (["--cache-size", "lots"], "not a size"), (["--cache-size=-1"], "not a size"), (["-o", "cache-size=1X"], "not a size"),
    (["--predictor", "oracle"], "no predictor"), (["--frobnicate"], "--frobnicate"), (["-o", "frobnicate"], "frobnicate"),
    (["--hot-size", "1K"], "at least"), (["--alpha", "-1"], "--alpha"), (["--state"], "--state"), (["extra"], "extra"),
])
def test_a_bad_option_changes_nothing(idle, flags, cause):
    assert_refused(augurfs("mount", idle.source, idle.path, *flags, check=False), 2, cause)
    assert os.listdir(idle.source) == [] and not is_mounted(idle.path)


def test_wrong_usage(scratch):
    for arguments, cause in (([], "no command"), (["dance"], "dance"), (["mount"], "SOURCE"), (["trace"], "subcommand")):
        assert_refused(augurfs(*arguments, check=False), 2, cause)
    assert re.fullmatch(r"augurfs \d+\.\d+\.\d+\n", augurfs("--version").stdout)


def test_wrong_places_change_nothing(idle, scratch):
    (scratch / "file").touch()
    (idle.source / "inner").mkdir()
    for places, cause in (([scratch / "absent"], "No such file"), ([idle.source, scratch / "absent"], "No such file"),
                          ([scratch / "file"], "Not a directory"), ([idle.source, idle.source / "inner"], "inside the source"),
                          ([idle.source, "--state", idle.source], "state folder"), ([idle.source, "--state", scratch / "file"], "state folder")):
        assert_refused(augurfs("mount", *places, check=False), 1, cause)
    assert os.listdir(idle.source) == ["inner"]
    for command in ("unmount", "status", "explain", "warm", "evict"):
        assert_refused(augurfs(command, idle.source, check=False), 1, "not mounted")
        assert_refused(augurfs(command, scratch / "absent", check=False), 1, "No such file")
    assert_refused(augurfs("trace", "export", idle.source, check=False), 1, "no history")


@needs_root
def test_missing_fuse(idle):
    script = f"mount -t tmpfs none /dev; mknod /dev/null c 1 3; exec {AUGURFS} mount {idle.source}"
    assert_refused(run("unshare", "--mount", "sh", "-c", script, check=False), 1, "FUSE is not available")
    assert os.listdir(idle.source) == []


@pytest.mark.any_user
def test_a_second_daemon_is_refused(mount, mounts):
    other = mounts()
    assert_refused(augurfs("mount", mount.source, mount.path, check=False), 1, "already mounted")
    assert_refused(augurfs("mount", mount.source, other.path, check=False), 1, "another augurfs")
    assert_refused(augurfs("mount", other.source, "--state", mount.state, check=False), 1, "another augurfs")
    assert mount.status()["pid"] == mount.pid and not is_mounted(other.path)


@pytest.mark.any_user
def test_a_busy_unmount_changes_nothing(either_mount):
    with open(either_mount.path / "file", "w") as file:
        assert_refused(augurfs("unmount", either_mount.path, check=False), 1, "busy")
        file.write("still mounted")
    assert_refused(augurfs("unmount", either_mount.path / "file", check=False), 1, "not a mountpoint")
    assert either_mount.status()["pid"] == either_mount.pid


@pytest.mark.any_user
def test_a_dead_mount_is_named_and_can_be_unmounted(either_mount):
    either_mount.kill()
    assert_refused(augurfs("status", either_mount.path, check=False), 1, "augurfs unmount")
    either_mount.remount()
    assert os.listdir(either_mount.path) == []


@pytest.mark.any_user
@pytest.mark.concurrent
def test_a_signal_unmounts_and_loses_nothing(mount):
    file = open(mount.path / "file", "wb+", buffering=0)
    file.write(b"old")
    mapping = mmap.mmap(file.fileno(), 0)
    mapping[:] = b"new"
    mount.signal(signal.SIGTERM)
    assert mount.has_exited(60) and not is_mounted(mount.path)
    assert (mount.source / "file").read_bytes() == b"new" and len(mount.history("create")) == 1
    mapping.close()
    try:
        file.close()
    except OSError:
        pass  # Its filesystem is gone.


def test_foreground(idle):
    with subprocess.Popen([AUGURFS, "mount", idle.source, idle.path, "--foreground"]) as daemon:
        try:
            eventually(lambda: is_mounted(idle.path))
            assert idle.status()["supervisor"]["pid"] == daemon.pid
        finally:
            augurfs("unmount", idle.path)
    assert daemon.returncode == 0


def test_flags_work_as_options_and_paths_may_be_odd(mounts, scratch):
    odd = mounts(folder=scratch / "a b,c")
    odd.mount("-o", "noauto,cache_size=3M,predictor=pul2s,shared,ro", "-ostate=" + str(scratch / "state"))
    status = odd.status()
    assert (status["cache"]["limit_bytes"], status["predictor"], status["shared"]) == (3 << 20, "pul2s", True)
    assert status["source"] == str(odd.source) and "pul2s" in augurfs("status", "mount", cwd=odd.folder).stdout
    with pytest.raises(OSError, match="Read-only"):
        (odd.path / "file").touch()


def test_a_state_folder_deeper_in_the_source_is_hidden(idle):
    idle.mount("--state", idle.source / "cache/augurfs")
    assert os.listdir(idle.path / "cache") == []
    assert "No such file" in augurfs("warm", idle.path / "cache/augurfs", check=False).stderr


def test_state_of_the_first_format_opens(idle):
    shutil.copytree(PROJECT / "tests/fixtures/state-1", idle.state)
    idle.mount()
    assert [row["name"] for row in idle.history("open")] == ["a", "dir/b", "c"] * 2
    idle.unmount()
    for segment in idle.state.glob("history-*"):
        segment.unlink()
    idle.mount()
    assert idle.successors("a") == ["dir/b"]


def test_a_model_of_the_second_format_opens(idle):
    shutil.copytree(PROJECT / "tests/fixtures/model-2", idle.state)
    idle.mount()
    assert idle.successors("a") == ["dir/b"]


def test_a_hot_region_of_the_first_format_opens(idle):
    shutil.copytree(PROJECT / "tests/fixtures/state-1", idle.state)
    idle.mount("--hot-size", "64K")
    assert (idle.status()["hot"]["files"], idle.status()["hot"]["directories"]) == (3, 2)


def test_a_copy_of_a_crashed_source_of_the_first_formats_opens(idle):
    shutil.copytree(PROJECT / "tests/fixtures/crashed-1", idle.source, symlinks=True, dirs_exist_ok=True)
    (idle.source / "state").rename(idle.state)
    idle.mount()
    assert {path.name: path.read_text() for path in idle.path.iterdir()} == {
        "numbers": run("seq", 30000).stdout, "interrupted": run("seq", 3000).stdout, "newborn": "born hot\n"}
    assert idle.explain("new.lock")["if_created"]["born_hot"] and report("check", idle.path)["state"] == []


def test_a_register_of_births_of_the_second_format_opens(idle):
    shutil.copytree(PROJECT / "tests/fixtures/births-2", idle.state)
    idle.state.chmod(0o700)
    idle.expected_warnings.append("newborn")
    idle.mount()
    # The register knows the directory by its inode, so in a copy the file is kept aside.
    assert [(path.name.startswith("augurfs-recovered-"), path.read_text()) for path in idle.path.iterdir()] == [(True, "born hot\n")]
    assert "newborn" in (idle.state / "log").read_text()


@pytest.mark.parametrize("name, cut_to, reported", [("clock", 30, "clock"), ("times-sorted", 3000, "times")])
def test_a_file_of_the_first_format_passes_the_check(idle, name, cut_to, reported):
    shutil.copytree(PROJECT / f"tests/fixtures/{name}-1", idle.state)
    idle.state.chmod(0o700)
    assert report("check", idle.source)["state"] == []
    os.truncate(idle.state / name, cut_to)
    assert reported in augurfs("check", idle.source, check=False).stdout


@pytest.mark.parametrize("name", ["attributes", "births", "cold", "times", "habits", "hits"])
def test_other_state_from_a_newer_release_is_refused(idle, name):
    idle.state.mkdir(mode=0o700)
    header = (PROJECT / "tests/fixtures/crashed-1/state" / name).read_bytes()[:8] + struct.pack("<I", 999)
    xxhash = ctypes.CDLL("libxxhash.so.0").XXH3_64bits
    xxhash.restype = ctypes.c_uint32
    (idle.state / name).write_bytes(header + struct.pack("<I", xxhash(header, len(header))))
    assert_refused(augurfs("mount", idle.source, idle.path, check=False), 1, "format version 999")


@pytest.mark.parametrize("name", ["model", "history-00000001", "hot"])
def test_state_from_a_newer_release_is_refused_and_left_alone(idle, name):
    idle.state.mkdir(mode=0o700)
    newer = (PROJECT / "tests/fixtures/state-newer" / name).read_bytes()
    (idle.state / name).write_bytes(newer)
    assert_refused(augurfs("mount", idle.source, idle.path, check=False), 1, "format version 999")
    assert os.listdir(idle.state) == [name] and (idle.state / name).read_bytes() == newer


def test_the_manual_names_every_command_and_flag():
    manual = "".join(page.read_text() for page in (PROJECT / "docs").glob("*.md"))

    def check(command):
        text = augurfs(*command, "--help").stdout
        assert " ".join(["augurfs", *command]) in manual
        assert [flag for flag in re.findall(r"--[a-z-]+", text) if flag not in manual] == []
        for name in re.findall(r"^  ([a-z]+) ", text.partition("Subcommands:")[2], re.MULTILINE):
            check([*command, name])

    check([])
