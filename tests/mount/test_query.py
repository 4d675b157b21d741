import csv
import io
import json
import os
import time

import pytest
from harness import assert_refused, augurfs, report, shell

HOSTILE = ["=cmd|calc", "a;=1+1", "esc\x1b]0;title\x07", "new\nline", os.fsdecode(b"latin\xe9.txt")]


def found(directory, *flags):
    return [(row["op"], os.path.basename(row["path"])) for row in report("query", directory, *flags)]


@pytest.mark.any_user
def test_a_live_mount_is_searched_up_to_the_last_moment(either_mount):
    top = either_mount.path
    shell("mkdir d; echo x > d/lost.txt; cat d/lost.txt; rm d/lost.txt; echo y > kept; head kept; echo z >> kept", top)
    assert found(top, "--path", r"lost\.txt$") == [("create", "lost.txt"), ("open", "lost.txt"), ("unlink", "lost.txt")]
    assert found(top, "--exe", "/HEAD$", "-i", "--uid", os.geteuid(), "--since", "5m") == [("open", "kept")]
    assert found(top, "--path", "^kept", "--mode", "w") == [("create", "kept"), ("open", "kept")]
    assert found(top, "--uid", os.geteuid() + 1) == found(top, "--until", "yesterday") == []
    assert found(top / "d", "--op", "create,unlink") == [("create", "lost.txt"), ("unlink", "lost.txt")]
    assert found(top, "--sort", "path", "--reverse", "--limit", 1) == [("create", "kept")]
    assert [(row["path"], row["gone"]) for row in report("query", top, "--files", "--exe", "cat$")] == [(str(top / "d/lost.txt"), True)]

    either_mount.unmount()
    assert report("query", either_mount.source, "--all") == sorted(report("trace", "export", either_mount.source), key=lambda row: row["time"])


def test_what_was_used_around_the_last_write(mount):
    shell("echo > plan; echo > early", mount.path)
    time.sleep(1.2)
    shell("echo > beside; echo > saved; mv saved plan", mount.path)
    time.sleep(1.2)
    shell("cat plan early", mount.path)
    for name, cwd in (("plan", mount.path), ("plan", "/"), (mount.source / "plan", "/")):
        rows = json.loads(augurfs("query", mount.path, "--near", name, "--within", "1s", "--json", cwd=cwd).stdout)
        assert {os.path.basename(row["path"]) for row in rows} == {"beside", "saved"}
    assert_refused(augurfs("query", mount.path, "--near", "unknown", check=False), 1, "no use of unknown")


def test_days_are_local(scratch):
    trace = scratch / "trace.csv"
    trace.write_text("time,op,path\n2026-01-02T14:59:59Z,open,/before\n2026-01-02T15:00:00Z,open,/first\n"
                     "2026-01-03T14:59:59Z,open,/last\n2026-01-03T15:00:00Z,open,/after\n")
    for flags in (["--on", "2026-01-03"], ["--since", "2026-01-03", "--until", "2026-01-04"]):
        lines = augurfs("query", trace, *flags, env={**os.environ, "TZ": "JST-9"}).stdout.splitlines()
        assert [(line[:19], line.split()[-1]) for line in lines[1:]] == [("2026-01-03 00:00:00", "/first"), ("2026-01-03 23:59:59", "/last")]


def test_names_are_inert_in_every_format(mount):
    for name in HOSTILE:
        (mount.path / name).touch()
    os.symlink("=HYPERLINK(1)", mount.path / "link")
    assert [name for op, name in found(mount.path, "--op", "create")] == HOSTILE
    assert found(mount.path, "--path", r"latin.*\.txt") == [("create", HOSTILE[-1])]
    for flags in ([], ["--csv"], ["--files"], ["--files", "--csv"]):
        text = augurfs("query", mount.path, *flags).stdout
        assert len(text.splitlines()) == len(HOSTILE) + 2 and text.replace("\n", "").isprintable()
        for separator in ",;" if "--csv" in flags else "":
            cells = [cell for row in csv.reader(io.StringIO(text), delimiter=separator) for cell in row]
            assert [cell for cell in cells if cell.startswith(("=", "+", "-", "@"))] == []


@pytest.mark.parametrize("flags, cause", [
    (["--path", "*.txt"], "not a regular expression"), (["--since", "03/01/2026"], "not a time"), (["--sort", "colour"], "not one of"),
    (["--uid", "no such user"], "no user"), (["--limit", "-1"], "not a whole number"), (["--since", "today", "--until", "today"], "--on")])
def test_a_wrong_query_is_refused(scratch, flags, cause):
    assert_refused(augurfs("query", scratch, *flags, check=False), 2, cause)


def test_a_state_folder_elsewhere_keeps_the_source_as_the_root(idle, scratch):
    (idle.source / "file").touch()
    state = ("--state", scratch / "state")
    idle.mount(*state)
    shell("cat file", idle.path)
    idle.unmount()
    assert [row["path"] for row in report("query", idle.source, *state, "--op", "open")] == [str(idle.source / "file")]
    assert report("anomaly", idle.source, *state)["blocks"][0]["files"] == [str(idle.source / "file")]
