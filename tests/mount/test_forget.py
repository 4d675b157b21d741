import os
import shutil
import threading
import time
import zlib

import pytest
from harness import SETTLE, assert_refused, augurfs, make_files, report, run, shell

SECRET = b"diagnosis"


def inflated(data):
    return zlib.decompressobj(-15).decompress(data + b"\0\0\xff\xff")


def files_that_tell(mount):
    """The state files that hold the secret, as they are or inflated."""
    telling = set()
    for path in mount.state.iterdir():
        data = path.read_bytes()
        if path.name in ("habits", "hits"):
            data += inflated(data[24:])
        if path.name == "hot":
            data += inflated(data[32:32 + int.from_bytes(data[16:20], "little")])
        if SECRET in data:
            telling.add(path.name)
    if SECRET.decode() in augurfs("trace", "export", mount.source).stdout:
        telling.add("history")
    return telling


@pytest.fixture
def used(idle):
    """Its history, model and hot region all know the secret: as a name, a link, a listed name and a program."""
    (idle.source / "d").mkdir()
    idle.contents = os.urandom(4000)
    for name in ("first", "d/diagnosis.txt", "d/last"):
        (idle.source / name).write_bytes(idle.contents if "diag" in name else os.urandom(4000))
    os.symlink("d/diagnosis.txt", idle.source / "link")
    shutil.copy("/bin/head", idle.source / "diagnosis-tool")
    idle.mount("--hot-size", "4M")
    shell("echo > draft; mv draft diagnosis.old; ./diagnosis-tool -c0 d/last", idle.path)
    time.sleep(SETTLE)
    for _ in range(3):
        shell("ls d; cat first d/diagnosis.txt d/last; cat link", idle.path)
    augurfs("repack", idle.path)
    idle.remount("--hot-size", "4M")
    assert files_that_tell(idle) >= {"history", "model", "hot"} and idle.contents in idle.region()
    return idle


@pytest.mark.any_user
@pytest.mark.parametrize("mounted", [True, False])
def test_no_trace_of_a_name_is_left(used, mounted):
    if not mounted:
        used.unmount()
    directory = used.path if mounted else used.source
    others = [row["time"] for row in used.history("open") if row["name"] == "d/last"]
    counted = report("forget", directory, "--path", "diagnosis", "--dry-run")
    assert "history" in files_that_tell(used) and used.contents in used.region()

    assert report("forget", directory, "--path", "diagnosis") == {**counted, "dry_run": False}
    assert files_that_tell(used) == set() and used.contents not in used.region()
    assert [row["time"] for row in used.history("open") if row["name"] == "d/last"] == others
    if mounted:
        used.unmount()
    assert files_that_tell(used) == set()

    used.mount("--hot-size", "4M")
    assert used.successors("first")[0] == "d/last" and used.explain("first")["hot"]
    augurfs("repack", used.path)
    assert used.contents not in used.region() and (used.path / "d/diagnosis.txt").read_bytes() == used.contents


def test_what_is_older_goes_and_then_everything(used):
    time.sleep(0.01)
    moment = f"{time.time():.3f}"
    run("cat", "first", cwd=used.path)
    augurfs("forget", used.path, "--before", moment)
    assert [row["name"] for row in used.history("open")] == ["first"]
    assert used.explain("first")["hot"] and not used.explain("d/last")["hot"]

    augurfs("forget", used.path)
    status = used.status()
    assert (status["known_files"], status["hot"]["files"], status["recent"]) == (0, 0, [])
    assert used.history("open") == [] and files_that_tell(used) == set()


def test_a_part_of_a_mount_is_forgotten_and_a_crash_does_not_bring_it_back(used):
    augurfs("forget", used.path / "d")
    used.kill()
    augurfs("unmount", used.path)
    used.mount("--hot-size", "4M")
    assert {row["name"] for row in used.history("open")} == {"first", "diagnosis-tool"}
    assert not any(name.startswith("d/") for name in used.successors("first"))


@pytest.mark.concurrent
def test_programs_go_on_while_it_forgets(idle):
    names = make_files(idle.source, 40)
    idle.mount("--hot-size", "4M")
    reader = threading.Thread(target=shell, args=(f"for i in $(seq 30); do cat {' '.join(names)}; done", idle.path))
    reader.start()
    while reader.is_alive():
        augurfs("forget", idle.path, "--path", f"/{names[0]}$")
    augurfs("forget", idle.path, "--path", f"/{names[0]}$")
    assert sorted(row["name"] for row in idle.history("open")) == sorted(names[1:] * 30)


def test_a_doubtful_forget_is_refused(idle):
    assert_refused(augurfs("forget", idle.source, check=False), 1, "no history")
    assert_refused(augurfs("forget", idle.source, "--path", "", check=False), 2, "empty")
    assert_refused(augurfs("forget", idle.source, "--before", "soon", check=False), 2, "not a time")
    assert_refused(augurfs("forget", idle.source, "--before", "6M", check=False), 2, "mo for months")
    assert_refused(augurfs("forget", idle.source, "--before", "2026", check=False), 2, "@2026")
    assert os.listdir(idle.source) == []


def test_the_log_is_emptied(used):
    for name in ("log", "log.old"):
        (used.state / name).write_text("cannot move diagnosis.txt\n")
    augurfs("forget", used.path, "--path", "diagnosis", "--dry-run")
    assert files_that_tell(used) >= {"log", "log.old"}
    augurfs("forget", used.path, "--path", "diagnosis")
    assert files_that_tell(used) == set() and not (used.state / "log.old").exists()


def test_a_second_run_erases_a_program_that_the_history_no_longer_names(mount):
    shutil.copy("/bin/bash", mount.source / "diagnosis-tool")
    run("./diagnosis-tool", "-c", "echo > made; rm made", cwd=mount.path)
    mount.unmount()
    examples = (mount.state / "attributes").read_bytes()
    assert SECRET in inflated(examples[24:])
    for _ in range(2):
        (mount.state / "attributes").write_bytes(examples)
        mount.mount()
        augurfs("forget", mount.path, "--path", "diagnosis")
        mount.unmount()
        assert SECRET not in inflated((mount.state / "attributes").read_bytes()[24:])


def test_a_forgotten_directory_leaves_the_listing_of_its_parent(idle):
    make_files(idle.source / "d/diagnosis", 2)
    idle.mount("--hot-size", "4M")
    for _ in range(3):
        shell("ls d; cat d/diagnosis/*", idle.path)
    augurfs("repack", idle.path)
    assert "hot" in files_that_tell(idle)
    augurfs("forget", idle.path / "d/diagnosis")
    assert files_that_tell(idle) == set()


@pytest.mark.parametrize("command", [["forget"], ["view", "-o", "-"]])
def test_newborn_files_are_recovered_first_after_a_crash(idle, command):
    idle.mount("--born-hot", "always")
    (idle.path / "diagnosis").write_text("written")
    idle.kill()
    run("fusermount3", "-u", idle.path)
    assert (idle.state / "births").exists()
    augurfs(*command, idle.source)
    assert (idle.source / "diagnosis").read_text() == "written" and not (idle.state / "births").exists()


def test_what_outlived_the_history_stays_unless_it_is_in_scope(used):
    used.unmount()
    for segment in used.state.glob("history-*"):
        segment.unlink()
    said = augurfs("forget", used.source, "--path", "^/elsewhere/first").stderr
    assert f"matched under {used.source}\n" in said
    assert "model" in files_that_tell(used)
    augurfs("forget", used.source, "--path", "diagnosis")
    assert files_that_tell(used) == set()
