import os
import pty
import random
import select
import shutil
import subprocess

import pytest
from harness import AUGURFS, TIMEOUT, assert_refused, augurfs, make_files, report, run, shell


def alarms_logged(mount):
    log = mount.state / "log"
    return [line for line in log.read_text().splitlines() if "[warning] unusual activity" in line] if log.exists() else []


@pytest.fixture
def trained(idle):
    idle.names = make_files(idle.source, 300, size=200)
    notes, sources = " ".join(idle.names[:30]), " ".join(idle.names[20:80])
    idle.work = lambda rounds: shell(f"""for i in $(seq {rounds}); do
        cat {notes}; grep -c x {sources} || true; sort {notes} > out$i; wc out$i; rm out$i; echo >> {idle.names[0]}; done""", idle.path)
    idle.mount()
    idle.work(8)
    return idle


@pytest.mark.parametrize("tool, arguments, verb", [("md5sum", [], "read"), ("shred", ["-xn1"], "changed")])
def test_an_unknown_program_raises_the_warning_and_usual_work_does_not(trained, scratch, tool, arguments, verb):
    trained.remount()
    trained.work(3)
    quiet = trained.status()["anomaly"]
    assert quiet["threshold"] and quiet["score"] < 1 and alarms_logged(trained) == []

    stranger = shutil.copy(shutil.which(tool), scratch / "stranger\x1b[2J")
    run(stranger, *arguments, *trained.names, cwd=trained.path)
    status = trained.status()
    [line] = alarms_logged(trained)
    assert rf"stranger\x1b[2J (pid" in line and verb in line
    assert status["anomaly"]["score"] > status["anomaly"]["threshold"] and status["anomaly"]["last"]["exe"] == str(stranger)
    assert any("unusual activity" in warning for warning in status["warnings"])

    block = report("anomaly", trained.path)["blocks"][-1]
    assert (block["score"], block["exe"], block["unusual"]) == (status["anomaly"]["score"], str(stranger), True)
    assert block["files"] and {os.path.basename(file) for file in block["files"]} <= set(trained.names)
    for command in ("anomaly", "status"):
        text = augurfs(command, trained.path).stdout
        assert text.count("stranger") == 1 and "\x1b" not in text

    trained.work(3)
    assert trained.status()["anomaly"]["score"] < 1 and len(alarms_logged(trained)) == 1


def test_habits_are_learned_again_from_the_history_without_alarms(trained):
    shutil.copy("/bin/cat", trained.source / "private-tool")
    run("./private-tool", *trained.names, cwd=trained.path)
    before = trained.status()["anomaly"]
    trained.unmount()
    (trained.state / "habits").write_bytes(b"damaged")
    trained.mount()
    assert trained.status()["anomaly"] == {**before, "alarms": 0, "last": None} and len(alarms_logged(trained)) == 1
    augurfs("forget", trained.path, "--path", "private")
    assert alarms_logged(trained) == []


def test_the_daemon_goes_on_logging_after_a_forget(trained):
    (trained.state / "log").write_text("an old line\n")
    augurfs("forget", trained.path, "--path", "^out1$")
    run("md5sum", *trained.names, cwd=trained.path)
    trained.status()
    assert len(alarms_logged(trained)) == 1 and "an old line" not in (trained.state / "log").read_text()


def typed(commands, count, seed):
    chooser = random.Random(seed)
    return [line for _ in range(count // 2) for line in chooser.choice(commands).split(";")]


OWNER = ["vi a.c;make -j2", "git status;git diff", "make test;git commit -m 'x | y'", "ls;cd src"]
GUEST = ["curl -u me:hunter2 host;chmod +x a", "ls;./a"]


def test_command_histories_of_bash_and_zsh(scratch):
    own, later = typed(OWNER, 600, 1), typed(OWNER, 50, 2) + typed(GUEST, 50, 3) + typed(OWNER, 20, 4)
    results = []
    for form in ("{}\n", "#1767225600\n{}\n", ": 1767225600:0;{}\n"):
        for name, lines in (("own", own), ("later", later)):
            (scratch / name).write_text("".join(map(form.format, lines)))
        flags = ["anomaly", "--train", scratch / "own", "--test", scratch / "later", "--block", 50]
        results.append([(block["score"], block["unusual"], block["commands"]) for block in report(*flags)["blocks"]])
    assert results[0] == results[1] == results[2]
    assert [block[1] for block in results[0]] == [False, True, False] and results[0][1][2][:3] == ["./a", "chmod", "curl"]
    text = augurfs(*flags).stdout
    assert "51-100" in text and "curl" in text and "hunter2" not in text


def test_the_gap_between_two_people(scratch):
    (scratch / "one").write_text("vi\nmake\ngdb\n" * 40)
    (scratch / "two").write_text("vi\nmake\nls\n-l\nlatex\nxdvi\n" * 40)
    models = report("anomaly", "--gap", scratch / "one", scratch / "two")["models"]
    assert len(models) == 11
    assert models["1-1-gram"]["own"] > 0.98 and models["1-1-gram"]["others"] == pytest.approx((1 / 3 + 1 / 4) / 2)


def test_traces_can_be_trained_on_too(scratch):
    (scratch / "own.csv").write_text("time,exe,op,path\n" + "".join(f"1,/bin/a,open,/f{i % 50}\n" for i in range(1000)))
    (scratch / "later.csv").write_text("time,exe,op,path\n" + "".join(f"2,/bin/{'ab'[i >= 100]},open,/f{i % 50 if i < 100 else i}\n" for i in range(300)))
    blocks = report("anomaly", "--train", scratch / "own.csv", "--test", scratch / "later.csv")["blocks"]
    assert [block["score"] for block in blocks] == [0, 101, 201]


def test_wrong_uses_of_anomaly(scratch):
    (scratch / "short").write_text("ls\n")
    assert_refused(augurfs("anomaly", check=False), 2, "either DIR")
    assert_refused(augurfs("anomaly", "--train", scratch / "short", check=False), 2, "--test")
    assert_refused(augurfs("anomaly", "--train", scratch / "short", "--test", scratch / "short", check=False), 1, "only 1 commands")
    assert_refused(augurfs("anomaly", "--train", AUGURFS, "--test", AUGURFS, check=False), 1, "not text")


def test_watching_shows_who_is_at_work_and_ends_with_the_mount(mount):
    (mount.source / "seen\x1b[5m").touch()
    ours, theirs = pty.openpty()
    with subprocess.Popen([AUGURFS, "status", mount.path, "--watch"], stdout=theirs) as watcher:
        try:
            run("cat", "seen\x1b[5m", cwd=mount.path)
            screen = b""
            while rb"seen\x1b[5m" not in screen or not screen.endswith(b"\x1b[?7h"):
                assert select.select([ours], [], [], TIMEOUT)[0]
                screen += os.read(ours, 65536)
            assert b"\x1b[5m" not in screen and b"a second" in screen
            mount.unmount()
            assert watcher.wait(TIMEOUT) == 0
        finally:
            watcher.kill()
            os.close(ours)
            os.close(theirs)


def test_renaming_over_files_is_changing_them_and_renaming_to_new_names_is_not(trained):
    for prefix, alarms in (("new-", 0), ("", 1)):
        for i, name in enumerate(trained.names):
            (trained.path / f".t{i}").write_text("scrambled")
            os.rename(trained.path / f".t{i}", trained.path / (prefix + name))
        assert trained.status()["anomaly"]["alarms"] == alarms
    last = trained.status()["anomaly"]["last"]
    assert {os.path.basename(file) for file in last["files"]} <= set(trained.names)

    augurfs("forget", trained.path, "--path", "no-such-name")
    assert trained.status()["anomaly"]["last"] == last and len(alarms_logged(trained)) == 1


def test_a_trace_in_json_lines_is_no_command_history(scratch):
    (scratch / "t.csv").write_text("time,exe,op,path\n" + "".join(f"1,/bin/a,open,/f{i % 50}\n" for i in range(1000)))
    (scratch / "t.jsonl").write_text(augurfs("query", scratch / "t.csv", "--format", "jsonl").stdout)
    first, second = (report("anomaly", "--train", scratch / name, "--test", scratch / name) for name in ("t.csv", "t.jsonl"))
    assert first == second
