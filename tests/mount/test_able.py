"""The daemon learns what becomes of new files, and acts on it."""

import os
import time
import zlib

import pytest
from harness import SETTLE, assert_refused, augurfs, eventually, make_files, report, run


def rule(mount, name, property):
    return mount.explain(name)["if_created"]["rules"].get(property, {"holds": None, "confidence": 0})


def wait_for_rule(mount, name, property, holds=True):
    return eventually(lambda: (found := rule(mount, name, property))["holds"] is holds and found["confidence"] >= 0.9 and found)


def lock_and_save(mount, numbers):
    for i in numbers:
        (mount.path / f"job{i}.lock").touch()
        (mount.path / f"job{i}.txt").write_text("result")
        (mount.path / f"job{i}.lock").unlink()


@pytest.mark.any_user
def test_lock_files_come_to_be_born_hot_also_after_a_remount(mount):
    lock_and_save(mount, range(30))
    wait_for_rule(mount, "new.txt", "inode_short_lived", False)
    mount.remount()
    found = wait_for_rule(mount, "new.lock", "inode_short_lived")
    assert found["count"] == 30 and mount.explain("new.lock")["if_created"]["born_hot"] and not mount.explain("new.txt")["if_created"]["born_hot"]
    assert f"inode_short_lived: yes if {found['if'][0]}" in augurfs("explain", mount.path / "new.lock").stdout
    lock_and_save(mount, range(30, 40))
    hot = mount.status()["hot"]
    assert (hot["born"], hot["died_unwritten"]) == (10, 10)


def test_forget_erases_their_examples_and_status_shows_the_counts(mount):
    lock_and_save(mount, range(30))
    assert mount.status()["able"]["files_learned"] == 60 and "born" in augurfs("status", mount.path).stdout
    augurfs("forget", mount.path, "--path", "job1")
    mount.unmount()
    examples = zlib.decompressobj(-15).decompress((mount.state / "attributes").read_bytes()[24:])
    assert b"job25.lock" in examples and b"job1" not in examples


def test_it_follows_a_workload_that_changes(mount):
    for i in range(300):
        (mount.path / f"{i}.dat").write_text("data")
        (mount.path / f"{i}.dat").unlink()
    wait_for_rule(mount, "new.dat", "inode_short_lived")
    for i in range(100):
        (mount.path / f"{i}.dat").write_text("data")
    wait_for_rule(mount, "new.dat", "inode_short_lived", False)


def test_reads_that_the_kernel_answers_are_not_taken_for_none(mount):
    for i in range(20):
        for kind in ("back", "never", "again", "opened"):
            with open(mount.path / f"{i}.{kind}", "w+b", buffering=0) as file:
                file.write(b"x" * 8192)
                time.sleep(0.005)
                if kind == "back":
                    assert os.pread(file.fileno(), 10, 0) == b"x" * 10
        os.close(os.open(mount.path / f"{i}.opened", os.O_RDONLY))
        run("cat", f"{i}.again", f"{i}.again", cwd=mount.path)
    for kind, write_only in (("back", False), ("never", True), ("again", False), ("opened", True)):
        assert eventually(lambda: (found := rule(mount, f"new.{kind}", "write_only"))["holds"] is write_only and found["confidence"] > 0.75)


def test_a_file_that_is_expected_to_be_read_whole_is_fetched_at_its_first_open(idle):
    size = 1 << 20
    whole, peeked = ([f"{name}.{kind}" for name in make_files(idle.source, 21, 1)] for kind in ("wav", "iso"))
    for name in whole + peeked:
        (idle.source / name).write_bytes(b"x" * size)
    time.sleep(SETTLE)
    idle.mount("--hot-size", "0")
    for name in whole[1:] + peeked[1:]:
        with open(idle.path / name, "rb", buffering=0) as file:
            file.read(size if name in whole else 100)
    eventually(lambda: sum(row["op"] == "close" for row in idle.history()) == 40)
    idle.explain("missing")  # It waits for the trees.
    before = idle.status()["able"]["fetched_whole"]
    with open(idle.path / peeked[0]), open(idle.path / whole[0]):
        eventually(lambda: idle.explain(whole[0])["cached_bytes"] == size)
    assert not idle.explain(peeked[0])["cached"] and idle.status()["able"]["fetched_whole"] == before + 1


def test_write_only_files_stay_out_of_the_caches(mount):
    for i in range(20):
        (mount.path / f"{i}.log").write_text("line")
        (mount.path / f"{i}.obj").write_text("code")
        (mount.path / f"{i}.obj").read_text()
    wait_for_rule(mount, "new.log", "write_only")
    wait_for_rule(mount, "new.obj", "write_only", False)
    before = mount.status()["able"]["kept_out"]
    for name in ("new.obj", "new.log"):
        (mount.path / name).write_bytes(b"x" * 65536)
    eventually(lambda: mount.status()["able"]["kept_out"] == before + 1)
    assert not mount.explain("new.log")["cached"] and (mount.path / "new.log").read_bytes() == b"x" * 65536


def test_new_files_and_directories_that_are_expected_to_be_hot_get_their_place(mount):
    for i in range(20):
        for name in (f"{i}.cache", f"{i}.attic"):
            (mount.path / name).mkdir()
        for _ in range(16):
            os.listdir(mount.path / f"{i}.cache")
        for name in (f"{i}.pyc", f"{i}.bak"):
            (mount.path / name).write_text("data")
        (mount.path / f"{i}.pyc").read_text()
    wait_for_rule(mount, "new.pyc", "opened_soon")
    wait_for_rule(mount, "new.bak", "opened_soon", False)
    for name in ("new.cache", "new.attic"):
        (mount.path / name).mkdir()
    for name in ("new.pyc", "new.bak"):
        (mount.path / name).write_text("data")
    augurfs("repack", mount.path)
    assert [mount.explain(name)["hot"] for name in ("new.pyc", "new.cache", "new.bak", "new.attic")] == [True, True, False, False]
    assert mount.status()["able"]["placed_hot"] >= 2


def trace_of(path, rows):
    path.write_text("time,pid,uid,exe,op,path,mode,size\n" + "".join(f"{time},1,{uid},/bin/{exe},{op},{name},{mode},{size}\n" for time, uid, exe, op, name, mode, size in rows))
    return path


def files_of(numbers):
    """The name tells which are empty, the mode which are short-lived, and only the program which are large."""
    for i in numbers:
        empty, brief, exe = i % 4 == 0, i % 3 == 0, "tar" if i % 5 == 0 else "cp"
        name = f"/home/{str(i).translate(str.maketrans('0123456789', 'klmnopqrst'))}.{'lock' if empty else 'dat'}"
        yield 10 * i, 1, exe, "create", name, "100600" if brief else "100644", ""
        yield 10 * i + 0.1, 1, exe, "close", name, "", 0 if empty else 99999 if exe == "tar" else 10
        yield 10 * i + (0.9 if brief else 1.5), 1, exe, "unlink", name, "", ""


def test_able_scores_the_trees_on_later_files(scratch):
    trace = trace_of(scratch / "trace.csv", files_of(range(600)))
    scores = report("able", trace)["properties"]
    assert [[scores[name][key] for key in ("able", "nable", "mable", "mode")] for name in ("size_zero", "inode_short_lived", "size_small")] == [
        [1, 1, 0.75, 0.75], [1, pytest.approx(2 / 3), 1, pytest.approx(2 / 3)], [1, 0.85, 0.85, 0.85]]
    assert [scores[name]["ranking"][0]["attribute"] for name in ("size_zero", "inode_short_lived", "size_small")] == ["last", "mode", "program"]
    assert "yes if last=lock [75 files, 98.7%]" in augurfs("able", trace).stdout
    other = report("able", trace, "--test", trace_of(scratch / "other.csv", files_of(range(1000, 1060))))["properties"]["size_zero"]
    assert (other["trained"], other["tested"], other["able"]) == (600, 60, 1)
    assert_refused(augurfs("able", trace_of(scratch / "short.csv", files_of([1])), check=False), 1, "too few files")
