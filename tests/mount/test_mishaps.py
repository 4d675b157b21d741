"""Mounting and unmounting under odd names, options and circumstances."""

import os
import shutil
import signal
import subprocess

import pytest
from cold import compress, text
from harness import AUGURFS, TIMEOUT, augurfs, eventually, is_mounted, needs_root, run

pytestmark = pytest.mark.any_user


@pytest.mark.parametrize("command", ['unmount "$1/link/"', 'unmount --stale "$1/source/."', "mount . --hot-size 0"], ids=["link", "dot", "within"])
def test_a_stale_mount_is_cleared_by_any_name(mounts, command):
    mount = mounts(over_itself=True)
    (mount.folder / "link").symlink_to("source")
    mount.mount("--hot-size", "0")
    with subprocess.Popen(["sh", "-c", f'read -r go; exec "$0" {command}', AUGURFS, mount.folder], cwd=mount.path, stdin=subprocess.PIPE) as shell:
        mount.kill()
        # For a second the kernel remembers that it is a directory.
        eventually(lambda: not os.access(f"{mount.path}/.", os.F_OK))
        shell.communicate(b"\n", timeout=TIMEOUT)
    assert shell.returncode == 0 and is_mounted(mount.path) == command.startswith("mount")
    if is_mounted(mount.path):
        mount.find_processes()


def test_libfuses_options_leave_the_mount_in_working_order(idle):
    (idle.source / "file").write_bytes(text(100_000))
    idle.mount("-o", "max_read=16384,subtype=other,fsname=other,auto_unmount")
    assert run("findmnt", "-no", "SOURCE,FSTYPE", idle.path).stdout.split() == ["other", "fuse.augurfs"]
    assert (idle.path / "file").read_bytes() == text(100_000)
    idle.unmount()


def test_fsname_does_not_hide_the_source_from_the_guard_of_replay(idle):
    idle.mount("-o", "fsname=other")
    (idle.path / "file").write_text("precious")
    assert "recorded on the files" in augurfs("replay", idle.path, idle.source, check=False).stderr
    assert (idle.path / "file").read_text() == "precious"


def test_fsname_does_not_keep_a_dead_mounts_newest_files_from_the_source(mounts):
    mount = mounts(over_itself=True)
    mount.mount("--born-hot", "always", "-o", "fsname=other")
    (mount.path / "new").write_text("new")
    mount.kill()
    augurfs("unmount", mount.path)
    assert (mount.source / "new").read_text() == "new"


@needs_root
def test_a_mount_is_unmounted_from_outside_its_pid_namespace(scratch):
    script = '"$0" mount "$1" --hot-size 0 && echo && read -r _'
    # A leak checker needs the namespace's own /proc.
    env = {**os.environ, "ASAN_OPTIONS": os.environ.get("ASAN_OPTIONS", "") + ":detect_leaks=0"}
    (scratch / "home").mkdir()
    with subprocess.Popen(["unshare", "--pid", "--fork", "sh", "-c", script, AUGURFS, scratch / "home"],
                          stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=env) as container:
        assert container.stdout.readline() == b"\n"
        augurfs("unmount", scratch / "home")
    assert not is_mounted(scratch / "home")


def test_advice_can_be_pasted_whatever_the_names(mounts, scratch):
    mount = mounts(folder=scratch / "Ann's $HOME")
    (mount.source / "file").write_bytes(text(100_000))
    state = scratch / "it's\\\n\udcff"
    mount.mount("--hot-size", "0", "--state", state)
    compress(mount.path)
    advice = augurfs("unmount", mount.path).stderr.partition("augurfs restore")[2].removesuffix("makes them plain\n")
    assert run("bash", "-c", f"printf '%s|' {advice}").stdout == f"{mount.source}|--state|{state}|"


def test_what_login_programs_read_stays_plain(idle):
    names = {".google_authenticator", ".k5login", ".k5users", ".Xauthority", ".ICEauthority", ".rhosts", ".shosts", ".yubico", ".pam_environment"}
    for name in (*names, "other"):
        (idle.source / name).write_bytes(text(100_000))
    idle.mount("--hot-size", "0")
    compress(idle.path)
    assert set(os.listdir(idle.source)) == names | {".augurfs", "other.augurfs.gz"}


def test_a_program_in_the_mount_can_unmount_it(idle):
    shutil.copy(AUGURFS, idle.source / "augurfs")
    idle.mount("--hot-size", "0")
    run(idle.path / "augurfs", "unmount", idle.path.name, cwd=idle.folder)
    assert not is_mounted(idle.path) and idle.has_exited(0)


def test_the_supervisor_outlives_stray_signals_and_is_waited_for_though_stopped(mount):
    for number in (signal.SIGUSR1, signal.SIGUSR2, signal.SIGPIPE, signal.SIGSTOP):
        signal.pidfd_send_signal(mount.supervisor, number)
    shown = augurfs("status", mount.path).stdout
    assert f"supervisor {mount.supervisor_pid}," in shown and "has gone" not in shown and not mount.supervisor_has_exited(0)
    mount.unmount()


def test_status_warns_when_the_supervisor_has_gone(mount):
    signal.pidfd_send_signal(mount.supervisor, signal.SIGKILL)
    assert mount.supervisor_has_exited(TIMEOUT)
    assert "the supervisor has gone" in augurfs("status", mount.path).stdout
