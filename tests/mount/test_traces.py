"""Reading the output of real tracers, and `trace import`."""

import csv
import gzip
import io
import json
import os
import subprocess
import time
from pathlib import Path

import pytest
from harness import AUGURFS, assert_refused, augurfs, eventually, make_files, needs_root, report, run

SCRIPT = """mkdir d; cd d; echo one > "$0"; cat "$0" ../old > ../copy; mv "$0" b; ln -s b c; cat c; rm b c; cd ..; rmdir d"""
ODD_NAME = 'é "a,b)\\<\t\udcff'


def exported(trace, **options):
    result = augurfs("trace", "export", trace, **options)
    assert result.stderr == ""
    return list(csv.DictReader(io.StringIO(result.stdout, newline="")))


@pytest.mark.parametrize("flags", ["-f", "-f -t", "-f -tt -T", "-f -ttt -y", "-f -r -i -yy -xx -v", "-f -qq -e trace=%file", "-f -tt stderr", "-f -q -y stderr"])
def test_strace_in_any_dress_gives_the_same_events(scratch, flags):
    work, trace = scratch / "work", scratch / "trace"
    work.mkdir()
    (work / "old").write_text("old")
    output = [] if "stderr" in flags else ["-o", trace]
    # With no PWD, the shell asks where it is.
    result = run("strace", *flags.removesuffix(" stderr").split(), *output, "sh", "-c", SCRIPT, ODD_NAME, cwd=work, env={"PATH": "/usr/bin:/bin"})
    if not output:
        trace.write_text(result.stderr, errors="surrogateescape")
    rows = [(Path(row["exe"]).name, row["op"], os.path.relpath(row["path"], work)) for row in exported(trace)
            if row["path"].startswith(f"{work}/") and row["op"] not in ("lookup", "missing", "close")]
    odd = f"d/{ODD_NAME}"
    assert rows == [("mkdir", "mkdir", "d"), ("sh", "create", odd), ("sh", "create", "copy"), ("cat", "open", odd), ("cat", "open", "old"), ("mv", "rename", odd),
                    ("ln", "symlink", "d/c"), ("cat", "open", "d/c"), ("rm", "unlink", "d/b"), ("rm", "unlink", "d/c"), ("rmdir", "rmdir", "d")]


def test_strace_of_one_process_gzipped_on_standard_input(scratch):
    (scratch / "file").write_bytes(b"x" * 5000)
    run("strace", "-o", scratch / "trace", "cksum", scratch / "file")
    (scratch / "trace.gz").write_bytes(gzip.compress((scratch / "trace").read_bytes()))
    with subprocess.Popen(["cat", scratch / "trace.gz"], stdout=subprocess.PIPE) as pipe:
        rows = exported("-", stdin=pipe.stdout)
    assert [(row["op"], row["bytes_read"]) for row in rows if row["path"] == str(scratch / "file")] == [("open", ""), ("close", "5000")]


@needs_root
def test_fatrace(scratch):
    watched, trace = scratch / "watched", scratch / "trace"
    watched.mkdir()
    run("mount", "-t", "tmpfs", "none", watched)
    try:
        with subprocess.Popen(["fatrace", "--current-mount", "-tt", "--seconds", "30", "-o", trace], cwd=watched) as tracer:
            try:
                def seen(name):
                    (watched / name).write_text("x")
                    return tracer.poll() is not None or (trace.exists() and name in trace.read_text())

                eventually(lambda: seen("a file"))
                if tracer.poll() is not None:
                    pytest.skip("fatrace cannot run here")
                eventually(lambda: seen("another"))
            finally:
                tracer.terminate()
    finally:
        run("umount", watched)
    opens = [row for row in exported(trace) if row["op"] == "open"]
    assert {row["path"] for row in opens} == {str(watched / "a file"), str(watched / "another")}
    assert all(row["pid"] == str(os.getpid()) and abs(float(row["time"]) - time.time()) < 100 for row in opens)
    augurfs("snapshot", trace, scratch / "snapshot")
    assert report("replay", trace, scratch / "snapshot")["mismatches"] == 0


def test_our_own_forms_are_read_back(mount):
    (mount.path / ODD_NAME).write_text("x")
    run("cat", mount.path / ODD_NAME)
    mount.unmount()
    rows = exported(mount.source)
    assert len(rows) >= 4
    for flags in (["--format", "csv"], ["--format", "jsonl"], ["--json"]):
        assert exported("-", input=augurfs("trace", "export", mount.source, *flags).stdout) == rows


def test_bad_lines_are_counted_and_long_ones_refused():
    good = 'unlink("/a") = 0\n'
    result = augurfs("trace", "export", "-", input=good + "junk\n" + good + "more junk\n")
    assert result.stdout.count("unlink") == 2 and "2 rows" in result.stderr and "line 2" in result.stderr
    assert_refused(augurfs("evaluate", "-", input=good + "x" * (2 << 20), check=False), 1, "line 2 is longer than 1")
    assert_refused(augurfs("evaluate", "-", input="what is this\n", check=False), 1, "strace")


def test_other_words_for_ops():
    text = "op,path\n" + "".join(f"{op},/a\n" for op in ("write", "stat", "Exec", "access", "delete", "remove", "readdir"))
    assert [f"{row['op']} {row['access']}".strip() for row in exported("-", input=text) if row["op"] != "open"] == ["close w", "lookup", "lookup", "unlink", "unlink", "list"]
    assert json.loads(augurfs("evaluate", "-", "--json", input=text).stdout)["references"] == 1
    assert_refused(augurfs("trace", "export", "-", input="op,path\nfly,/a\n", check=False), 1, "one of open, create")


def test_no_line_is_dropped_in_silence():
    def warning(text):
        return augurfs("trace", "export", "-", input=text).stderr

    assert "2 rows" in warning("Title,\n/a,1\n/b,2\npath,pid\n/c,3\n") and warning("Title\npath\n/c\n") == ""
    good = '5 unlink("/a") = 0\n'
    assert warning(good + "5 wait4(-1, <unfinished ...>\n6 read(0, <unfinished ...>\n7 exit_group(0 <unfinished ...>\n") == ""
    assert "2 rows" in warning(good + '5 unlink("/b" <unfinished ...>\n6 open("/c", O_RDONLY <unfinished ...>\n6 +++ killed by SIGKILL +++\n')
    summary = "% time seconds calls syscall\n------ ---\n100.00 0.1 1 unlink\n100.00 0.1 1 total\n"
    assert warning(good + summary) == "" and "line 6" in warning(good + summary + "junk\n")


def test_an_export_is_safe_in_a_spreadsheet_and_on_a_terminal():
    names = ["=1", "+1", "-1", "@a", "'=1", "''=1", "'a", "a;=2+2", "a\tb", "\x1b[2J"]
    lines = "".join(json.dumps({"op": "symlink", "path": "/l", "target": name}) + "\n" for name in names)
    text = augurfs("trace", "export", "-", input=lines).stdout
    assert all(cell in text for cell in (",'=1,", ",'+1,", ",'-1,", ",'@a,", ",''=1,", ",'a,", '"a;=2+2"', '"a\tb"', "\x1b"))
    assert [row["target"] for row in json.loads(augurfs("trace", "export", "-", "--json", input=text).stdout)] == names
    ours, theirs = os.openpty()
    with open(ours, "rb", 0) as screen, open(theirs, "wb") as terminal:
        subprocess.run([AUGURFS, "trace", "export", "-"], input=lines.encode(), stdout=terminal, check=True)
        shown = b""
        while b"[2J" not in shown:
            shown += screen.read(4096)
    assert b"\\x1b[2J" in shown


def lesson(root, names, start=1000):
    rows = [f"{start + 10 * run_number + i / 100},{50 + run_number},{os.getuid()},/usr/bin/cat,open,{root}/{name}\n" for run_number in range(3) for i, name in enumerate(names)]
    return "time,pid,uid,exe,op,path\n1,9,0,/bin/x,open,/etc/elsewhere\n" + "".join(rows)


@pytest.mark.any_user
@pytest.mark.parametrize("live", [True, False])
def test_import_teaches_a_directory_from_a_trace_taken_elsewhere(idle, live):
    names = [f"sub/{name}" for name in make_files(idle.source / "sub", 20)]
    if live:
        idle.mount()
    result = augurfs("trace", "import", idle.path if live else idle.source, "-", "--json", input=lesson("/home/other", [*names, ".ssh/key", "../up"]))
    assert json.loads(result.stdout) == {"format": "csv", "root": "/home/other", "events": 60, "outside": 4, "excluded": 3, "unreadable_lines": 0}
    if not live:
        idle.mount()
    rows = idle.history()
    assert [row["name"] for row in rows] == names * 3 and abs(float(rows[-1]["time"]) - time.time()) < 100
    run("cat", idle.path / names[0])
    eventually(lambda: idle.status()["prefetch"]["issued"] >= 15)
    assert idle.successors(names[3])[0] == names[4]
    assert report("repack", idle.path)["files"] == 20


def test_import_flags_and_refusals(mount, scratch):
    (mount.source / "sub").mkdir()
    augurfs("trace", "import", mount.path / "sub", "-", "--root", "/r", "--uid", 77, "--keep-times", input=lesson("/r", ["a"]))
    assert [(row["name"], row["uid"], float(row["time"])) for row in mount.history("open")] == [("sub/a", "77", time) for time in (1000, 1010, 1020)]
    assert_refused(augurfs("trace", "import", mount.path, "-", "--root", "/nowhere", input=lesson("/r", ["a"]), check=False), 1, "--root")
    assert_refused(augurfs("trace", "import", mount.path, "-", "--state", scratch, input="", check=False), 2, "is mounted")
    assert_refused(augurfs("trace", "import", scratch / "absent", "-", input="", check=False), 1, "No such file")
