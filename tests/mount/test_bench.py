"""`augurfs bench`."""

import json
import os
import signal
import subprocess

import pytest
from harness import AUGURFS, TIMEOUT, assert_refused, augurfs, eventually, is_mounted, make_files, needs_root, run

QUICK = ("--runs", 1, "--training-runs", 1, "-o", "hot-size=1M")
# It logs whether each run went through a mount.
COMMAND = ("sh", "-c", 'cat f*; stat -fc %T . >> "$0"')


def kinds_of_runs(log):
    return ["mounted" if line.startswith("fuse") else "plain" for line in log.read_text().splitlines()]


@pytest.fixture
def files(mounts):
    made = mounts(over_itself=True)
    made.names = sorted(make_files(made.source, 10))
    return made


@pytest.mark.any_user
def test_bench_times_both_ways_and_leaves_nothing(files, scratch):
    log = scratch / "log"
    result = json.loads(augurfs("bench", files.source, *QUICK, "--json", "--before-cold", f"echo >> {scratch}/colds", "--", *COMMAND, log, cwd=files.source).stdout)
    assert kinds_of_runs(log) == ["plain"] * 3 + ["mounted"] * 3 and (scratch / "colds").read_text() == "\n\n"
    assert result["opens"] >= 20 and result["caches"]["files"] == 10 and any("names, inodes" in cache for cache in result["caches"]["not_emptied"])
    assert all(result[run]["gain"] == result[run]["plain_seconds"] / result[run]["mounted_seconds"] for run in ("cold", "warm"))
    assert not is_mounted(files.source) and sorted(os.listdir(files.source)) == files.names


@needs_root
def test_bench_on_a_live_mount_leaves_it_alone(either_mount, scratch):
    make_files(either_mount.beneath, 3)
    table = augurfs("bench", either_mount.path, *QUICK, "--", *COMMAND, scratch / "log", cwd=either_mount.path).stdout
    assert "\ncold " in table and "\nwarm " in table and "Not emptied" in table
    assert kinds_of_runs(scratch / "log") == ["plain"] * 3 + ["mounted"] * 3
    assert either_mount.status()["pid"] == either_mount.pid and either_mount.history("open") == []


@needs_root
def test_bench_admits_what_it_cannot_empty(scratch):
    """In a namespace of its own, where a plain file stands in for the kernel's control."""
    (scratch / "control").touch()
    (scratch / "memory").mkdir()
    script = f"""mount --bind control /proc/sys/vm/drop_caches; test control -ef /proc/sys/vm/drop_caches
        mount -t tmpfs none memory; echo x > memory/f
        {AUGURFS} bench memory {' '.join(map(str, QUICK))} --drop-caches --json -- true"""
    result = run("unshare", "--mount", "sh", "-ec", script, cwd=scratch)
    caches = json.loads(result.stdout)["caches"]
    assert caches["files_kept"] == 1 and any("whole machine" in cache for cache in caches["emptied"]) and (scratch / "control").read_text() == "3"
    assert "opened no file" in result.stderr


def test_bench_cleans_up_after_a_failure_or_a_signal(files, scratch):
    on_mount = "stat -fc %T . | grep -q fuse || exit 0; "
    assert_refused(augurfs("bench", files.source, *QUICK, "--", "sh", "-c", on_mount + "echo broken >&2; exit 3", cwd=files.source, check=False), 1, "status 3 (broken)")
    assert_refused(augurfs("bench", files.source, "--", "no-such-program", check=False), 1, "No such file")
    assert_refused(augurfs("bench", files.source, check=False), 2, "COMMAND")
    command = [AUGURFS, "bench", files.source, *map(str, QUICK), "--", "sh", "-c", on_mount + f"touch {scratch}/begun; sleep 60"]
    with subprocess.Popen(command, cwd=files.source, stderr=subprocess.PIPE, text=True) as bench:
        eventually((scratch / "begun").exists)
        bench.send_signal(signal.SIGINT)
        assert "interrupted" in bench.communicate(timeout=TIMEOUT)[1] and bench.returncode == 1
    assert not is_mounted(files.source) and sorted(os.listdir(files.source)) == files.names
