import json
import os
import stat
import sys
import threading
import time

import pytest
from harness import augurfs, eventually, make_files, run, shell


@pytest.mark.any_user
def test_what_is_recorded(mount):
    start = time.time()
    shell("""mkdir d; printf 12345 > d/a; cat d/a; printf 6 >> d/a; ls d; mv d/a d/b; ln d/b d/c; ln -s b d/s
             chmod 600 d/b; truncate -s 2 d/b; test ! -e d/none; rm d/*; rmdir d""", mount.path)
    eventually(lambda: len(mount.history("close")) == 4)
    rows = mount.history()
    seen = {(row["op"], row["name"], os.path.basename(row["exe"]), row["access"]) for row in rows}
    assert seen >= {("mkdir", "d", "mkdir", ""), ("create", "d/a", "bash", "w"), ("open", "d/a", "cat", "r"),
                    ("open", "d/a", "bash", "w"), ("list", "d", "ls", ""), ("rename", "d/a", "mv", ""),
                    ("link", "d/b", "ln", ""), ("symlink", "d/s", "ln", ""), ("chmod", "d/b", "chmod", ""),
                    ("truncate", "d/b", "truncate", ""), ("missing", "d/none", "bash", ""),
                    ("unlink", "d/b", "rm", ""), ("rmdir", "d", "rmdir", "")}
    closes = [(row["bytes_read"], row["bytes_written"]) for row in rows if row["op"] == "close"]
    assert sorted(closes) == [("0", "0"), ("0", "1"), ("0", "5"), ("5", "0")]
    assert [row["size"] for row in rows if row["op"] == "close" and row["bytes_written"] == "1"] == ["6"]
    assert [row["target"] for row in rows if row["op"] == "rename"] == [str(mount.path / "d/b")]
    assert all(start - 0.01 <= float(row["time"]) <= time.time() and row["uid"] == str(os.geteuid()) for row in rows)


@pytest.mark.any_user
@pytest.mark.concurrent
def test_short_lived_processes_threads_and_exec_are_attributed(mount):
    for name in ("short", "before", "after", "threaded"):
        (mount.source / name).touch()
    shell("for i in $(seq 100); do cat short & done; wait; : < before; exec head after", mount.path)
    thread = threading.Thread(target=(mount.path / "threaded").read_bytes)
    thread.start()
    thread.join()

    def openers(name):
        return [(row["pid"], os.path.basename(row["exe"])) for row in opens if row["name"] == name]

    opens = mount.history("open")
    assert len(set(openers("short"))) == 100 and {exe for _, exe in openers("short")} == {"cat"}
    [(pid, first)], [(same_pid, second)] = openers("before"), openers("after")
    assert {row["ppid"] for row in opens if row["name"] == "short"} == {pid}
    assert (pid, first, second) == (same_pid, "bash", "head")
    assert openers("threaded") == [(str(os.getpid()), os.path.basename(os.path.realpath(sys.executable)))]


def test_a_program_that_lives_in_the_mount(mount):
    shell("cp /bin/cat tool; echo x > file; ./tool file", mount.path)
    opens = [(row["name"], row["access"], row["exe"]) for row in mount.history("open")]
    assert ("file", "r", str(mount.path / "tool")) in opens
    assert ("tool", "x") in [row[:2] for row in opens]


def test_odd_names_survive_every_format(mount):
    names = [os.fsdecode(b"\xff\xfe"), 'comma, "quote"', "new\nline", "é\x1b[31m"]
    for name in names:
        (mount.path / name).touch()
    assert [row["name"] for row in mount.history("create")] == names
    lines = augurfs("trace", "export", mount.path, "--format", "jsonl").stdout.encode().splitlines()
    rows = [json.loads(line) for line in lines]
    assert [os.path.basename(row["path"]) for row in rows if row["op"] == "create"] == names
    assert json.loads(augurfs("trace", "export", mount.path, "--json").stdout)[: len(rows)] == rows
    assert mount.explain(names[0])["path"] == str(mount.path / names[0])
    assert "\x1b" not in augurfs("explain", mount.path / names[3]).stdout


def test_excluded_files_leave_no_trace(idle):
    idle.mount("--exclude", "*.secret", "-o", f"exclude={idle.path}/top")
    script = "cat first .ssh/known a.secret top/f sub/top/f last"
    shell("mkdir -p .ssh top sub/top; for f in first .ssh/known a.secret top/f sub/top/f last x; do echo x > $f; done; mv x b.secret", idle.path)
    for _ in range(3):
        shell(script, idle.path)
    text = augurfs("trace", "export", idle.path).stdout
    assert ".ssh" not in text and ".secret" not in text and f"{idle.path}/top" not in text and "sub/top/f" in text
    assert idle.successors("first")[0] == "sub/top/f"
    assert "excluded" in augurfs("warm", idle.path / "a.secret", check=False).stderr
    augurfs("warm", idle.path)
    assert idle.explain("last")["cached"] and not idle.explain("a.secret")["cached"] and idle.explain(".ssh/known")["excluded"]


def test_what_was_learned_before_an_exclusion_is_not_prefetched(idle):
    names = make_files(idle.source, 3)
    idle.mount()
    run("cat", *names, cwd=idle.path)
    idle.remount("--exclude", names[1])
    run("cat", names[0], cwd=idle.path)
    idle.wait_for_prefetch()
    assert [idle.explain(name)["cached"] for name in names[1:]] == [False, True]


def test_the_history_is_bounded_and_private(idle):
    idle.mount("--history-size", "64K")
    for i in range(6000):
        (idle.path / os.urandom(20).hex()).exists()
    (idle.path / "last").touch()
    idle.unmount()
    assert sum(path.stat().st_size for path in idle.state.glob("history-*")) <= 64 * 1024
    assert [row["name"] for row in idle.history("create")] == ["last"]
    assert {stat.S_IMODE(path.stat().st_mode) for path in idle.state.iterdir()} == {0o600}


def test_a_torn_tail_is_dropped_and_reported(mount):
    (mount.path / "kept").touch()
    mount.history()
    (mount.path / "torn").touch()
    mount.unmount()
    [segment] = mount.state.glob("history-*")
    os.truncate(segment, segment.stat().st_size - 2)
    assert "torn or damaged" in augurfs("trace", "export", mount.source).stderr
    mount.mount()
    (mount.path / "later").touch()
    assert [row["name"] for row in mount.history("create")] == ["kept", "later"]
    assert augurfs("trace", "export", mount.path).stderr == ""


def test_export_from_a_state_folder_elsewhere(idle, scratch):
    idle.mount("--state", scratch / "deep/state")
    (idle.path / "file").touch()
    assert len(idle.history("create")) == 1
    idle.unmount()
    assert os.listdir(idle.source) == ["file"]
    assert ",create,/file," in augurfs("trace", "export", scratch / "deep/state").stdout
