"""`snapshot` and `replay`."""

import json
import os
import shutil
import stat
import zlib
from pathlib import Path

import pytest
from harness import AUGURFS, assert_refused, augurfs, make_files, needs_root, report, run, shell

DATA = Path(os.environ.get("AUGURFS_TRACES", Path(__file__).resolve().parents[3] / "shared" / "data"))
needs_data = pytest.mark.skipif(not (DATA / "seer").is_dir(), reason=f"the real traces are not in {DATA}")

ACTORS = """time,pid,uid,exe,op,path
1.0,101,0,/bin/a,open,/f
1.1,102,2002,/bin/b,open,/f
1.2,101,0,/bin/c,open,/f
1.3,102,2002,/bin/b,create,/g
"""


@pytest.fixture
def trace(scratch):
    def write(text):
        (scratch / "trace").write_text(text)
        return scratch / "trace"

    return write


def counts(result):
    return result["operations"], result["mismatches"], result["mismatch_kinds"], result["bytes_written"]


def replay_plain_and_mounted(trace, scratch, idle):
    augurfs("snapshot", trace, idle.source)
    run("cp", "-a", idle.source, scratch / "plain")
    # A trace's scans, such as those of ps, are rightly noticed.
    idle.expected_warnings.append("unusual activity")
    idle.mount("--predictor", "pul1s")
    plain, mounted = (report("replay", trace, directory, "--read-limit", "4K") for directory in (scratch / "plain", idle.path))
    assert counts(plain) == counts(mounted)
    return plain


@needs_data
def test_seer_scores_as_its_csv_does():
    def scores(name):
        result = report("evaluate", DATA / "seer" / name, "--predictor", "last", "--predictor", "pul2s", "--cache-files", 25)
        return result["references"], [(each["correct"], each["incorrect"], each["cache_hits"]) for each in result["predictors"].values()]

    assert scores("opens.seer") == scores("opens.csv")


@needs_data
@pytest.mark.parametrize("name, most", [pytest.param("seer/opens.seer", 0.01, marks=pytest.mark.slow), ("nfsdump/campus.nfsdump", 0.1)])
def test_real_traces_differ_only_where_they_contradict_themselves(scratch, idle, name, most):
    result = replay_plain_and_mounted(DATA / name, scratch, idle)
    assert 0 < result["mismatches"] < most * result["operations"] and all(kind["in_trace"] for kind in result["mismatch_kinds"])


@pytest.mark.any_user
def test_a_clone_and_a_parallel_build_replay_without_a_mismatch(scratch, idle):
    shell(r"""mkdir work; cd work; git init -q origin; cd origin; mkdir src; ln -s src/main.c link
        for i in 1 2 3; do printf '#include <stdio.h>\nint f%s(void) { return puts(""); }\n' $i > src/$i.c; done
        echo 'int main(void) { return 0; }' > src/main.c
        printf 'program: $(patsubst %%.c,%%.o,$(wildcard src/*.c))\n\tcc -o $@ $^\n\t./$@\n' > Makefile
        git add .; git -c user.name=a -c user.email=a@example.invalid commit -qm first; cd ..
        strace -f -o ../trace sh -c 'git clone -q --no-local origin clone && make -sj3 -C clone'""", scratch)
    result = replay_plain_and_mounted(scratch / "trace", scratch, idle)
    assert result["mismatch_kinds"] == [] and result["operations"] > 2000 and result["threads"] > 2

    def listing(top):
        return shell(r"find clone ! -type d -printf '%p %y %m %s\n' | sort", top)

    assert listing(idle.path / scratch.relative_to("/") / "work") == listing(scratch / "work")


def test_a_history_replays_on_its_snapshot(mount, scratch):
    names = make_files(mount.source / "d", 5)
    shell(f"cd d; cat {' '.join(names)} > all; echo x >> {names[0]}; mkdir e; mv all e; ln e/all hard; ls e; rm {names[1]}", mount.path)
    mount.unmount()
    augurfs("snapshot", mount.source, scratch / "copy")
    assert {path.name: path.stat().st_size for path in (scratch / "copy" / "d").iterdir()} == dict.fromkeys(names, 3000)
    assert report("replay", mount.source, scratch / "copy")["mismatch_kinds"] == []
    listing = r"find d -type f -printf '%p %s %n\n' | sort"
    assert shell(listing, scratch / "copy") == shell(listing, mount.source)


def test_snapshot_reports_and_refuses(trace, scratch):
    path = trace('stat("/r/big", {st_mode=S_IFREG|S_ISUID|0750, st_size=5000000000, ...}) = 0\nopen("/r/read", O_RDONLY) = 3\n'
                 'read(3, ""..., 100000) = 100000\nreadlink("/r/link", "/r/read", 99) = 7\nunlink("/other") = 0\n')
    planned = report("snapshot", path, scratch / "out", "--root", "/r", "--dry-run")
    assert not (scratch / "out").exists() and (planned["files"], planned["sparse_files"], planned["symbolic_links"]) == (2, 1, 1)
    assert 100_000 < planned["needed_bytes"] < 110_000 and [gap["first"] for gap in planned["not_inferred"]] == ["read"]
    assert augurfs("snapshot", path, scratch / "out", "--root", "/r").stdout.startswith("the snapshot needs 100")
    big, contents = (scratch / "out" / "big").stat(), (scratch / "out" / "link").read_bytes()
    assert (big.st_size, big.st_blocks, stat.S_IMODE(big.st_mode)) == (5_000_000_000, 0, 0o750)
    assert len(contents) == 100_000 and 2.5 < len(contents) / len(zlib.compress(contents)) < 4
    assert_refused(augurfs("snapshot", path, scratch / "out", check=False), 1, "not empty")
    assert_refused(augurfs("snapshot", trace(f"path,size\n/huge,{1 << 59}\n"), scratch / "new", check=False), 1, "needs")
    assert not (scratch / "new").exists()


@pytest.mark.any_user
def test_nothing_outside_the_directory_is_touched(trace, scratch):
    outside, inside = scratch / "outside", scratch / "inside"
    outside.mkdir()
    (outside / "kept").write_text("kept")
    lines = [f'symlink("{outside}", "/made") = 0', 'readlink("/found", "../../outside", 99) = 13']
    for way in ("../outside", outside, "/made", "/found", "/planted", "/planted/../outside"):
        lines += [f'open("{way}/kept", O_WRONLY|O_TRUNC) = 3', 'write(3, "x", 1) = 1', f'chmod("{way}/kept", 0) = 0', f'link("{way}/kept", "/hard") = 0',
                  f'mkdir("{way}/new", 0777) = 0', f'rename("{way}/kept", "{way}/moved") = 0', f'rmdir("{way}/") = 0']
    path, state = trace("\n".join(lines)), r"find outside -printf '%p %s %m %n %C@\n'"
    before = shell(state, scratch)
    augurfs("snapshot", path, inside)
    assert (inside / "found").resolve() == inside / "outside"
    shutil.rmtree(inside / "planted")
    (inside / "planted").symlink_to(outside)
    assert report("replay", path, inside)["operations"] > 40
    assert shell(state, scratch) == before


def test_figures_parts_and_mismatches(trace, scratch):
    path, out = trace("time,op,path,size\n0,open,/a,10\n0.1,open,/b,20\n9999,create,/c,30\n9999,unlink,/b,\n"), scratch / "out"
    augurfs("snapshot", path, out)
    result = report("replay", path, out, "--read-only", "--read-limit", 15)
    assert (result["operations"], result["bytes_read"], result["skipped"][0]["count"], sorted(os.listdir(out))) == (2, 25, 2, ["a", "b"])
    assert 0 < result["open_latency_us"]["p50"] <= result["open_latency_us"]["p99"]
    assert report("replay", path, out, "--to", 0.5)["operations"] == 2
    result = report("replay", path, out, "--speed", 1, "--longest-pause", 0.3, "--warm-up", 0.25)
    assert (result["operations"], result["warm_up"]["operations"], result["mismatches"], result["bytes_written"]) == (3, 1, 0, 30) and result["seconds"] > 0.1
    text = augurfs("replay", path, out, "--from", 0.75).stdout
    assert "1 mismatches" in text and "unlink: success in the trace, ENOENT here (first: /b)" in text and "has been played on" in text
    assert_refused(augurfs("replay", path, out, "--from", 1, check=False), 2, "--to")
    assert_refused(augurfs("replay", path, scratch / "absent", check=False), 1, "No such file")


@pytest.mark.any_user
@pytest.mark.concurrent
def test_the_daemon_sees_the_traced_programs_and_users(trace, mount):
    (mount.source / "f").write_text("x")
    assert report("replay", trace(ACTORS), mount.path)["mismatches"] == 0
    rows = mount.history("open", "create")
    assert sorted((row["pid"], row["exe"]) for row in rows) == [("101", "/bin/a"), ("101", "/bin/c"), ("102", "/bin/b"), ("102", "/bin/b")]
    assert {(row["pid"], row["uid"]) for row in rows} == {("101", "0"), ("102", "2002")}
    run("cat", mount.path / "f")
    assert mount.history("open")[-1]["exe"] == "/usr/bin/cat"


@needs_root
def test_another_user_cannot_pose_as_anyone(trace, idle, scratch):
    idle.source.chmod(0o777)
    (idle.source / "f").write_text("x")
    idle.mount("-o", "allow_other")
    program = shutil.copy(AUGURFS, scratch)
    result = run(program, "replay", trace(ACTORS), idle.path, "--json", user=23456, group=23456)
    assert json.loads(result.stdout)["mismatches"] == 0 and "as one program" in result.stderr
    assert {(row["uid"], row["exe"]) for row in idle.history("open", "create")} == {("23456", program)}


def test_a_history_is_not_played_on_its_own_files(mount):
    shell("mkdir d; echo precious > d/f", mount.path)
    for history in (mount.path, mount.source, mount.state):
        for directory in (mount.path, mount.source, mount.path / "d"):
            assert_refused(augurfs("replay", history, directory, check=False), 1, "--force")
    mount.unmount()
    assert_refused(augurfs("replay", mount.source, mount.source, check=False), 1, "--force")
    augurfs("replay", mount.source, mount.source, "--read-only")
    assert (mount.source / "d" / "f").read_text() == "precious\n"
    augurfs("replay", mount.source, mount.source, "--force")


def test_the_state_folder_and_deep_paths_are_skipped(trace, scratch):
    out = scratch / "out"
    (out / ".augurfs").mkdir(parents=True)
    (out / ".augurfs" / "h").write_text("kept")
    path = trace('unlink("/.augurfs/h") = 0\nsymlink(".", "/s") = 0\nunlink("/s/.augurfs/h") = 0\nrename("/s", "/../.augurfs/h") = 0\n'
                 f'unlink("{"/d" * 257}") = 0\n')
    assert sorted(kind["count"] for kind in report("replay", path, out)["skipped"]) == [1, 3]
    assert (out / ".augurfs" / "h").read_text() == "kept"
    for depth, directories in ((256, 255), (257, 0)):
        planned = report("snapshot", trace(f"path\n{'/d' * depth}\n"), scratch / "new", "--dry-run")
        assert planned["directories"] == directories
    assert "256" in planned["not_inferred"][0]["what"]


def test_no_link_leads_outside_and_the_root_keeps_its_mode(trace, scratch):
    out = scratch / "out"
    out.mkdir(0o700)
    path = trace('readlink("/s", ".", 99) = 1\nreadlink("/esc", "s/../sent", 99) = 9\nsymlink("/abs/sent", "/made") = 0\n'
                 'symlink("../sent", "/s/s/up") = 0\nmkdir("/d", 0777) = 0\nsymlink("/sent", "/d/in") = 0\n'
                 'symlink("../sent", "/d/moved") = 0\nrename("/d/moved", "/moved") = 0\nchmod("/s", 0777) = 0\n')
    augurfs("snapshot", path, out)
    assert report("replay", path, out)["mismatches"] == 0
    assert [os.readlink(out / name) for name in ("esc", "made", "up", "d/in", "moved")] == ["sent", "abs/sent", "sent", "../sent", "sent"]
    assert stat.S_IMODE(out.stat().st_mode) == 0o700


def test_bench_refuses_cold_files(idle):
    (idle.source / "d").mkdir()
    (idle.source / "d" / "log").write_text("a line\n" * 20000)
    augurfs("compress", idle.source, "--older-than", "0s")
    assert_refused(augurfs("bench", idle.source, "--", "sh", "-c", "echo >> d/log", cwd=idle.source, check=False), 1, "run augurfs restore")
    assert os.listdir(idle.source / "d") == ["log.augurfs.gz"]


@needs_root
def test_bench_finds_what_a_live_mount_has_just_been_given(mount):
    shell("for i in $(seq 50); do echo x > $i.tmp; rm $i.tmp; done; echo x > new.tmp", mount.path)
    augurfs("bench", mount.path, "--runs", 1, "--training-runs", 0, "--", "cat", "new.tmp", cwd=mount.path)
