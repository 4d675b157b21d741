"""Learning, prediction and the cache, as the mounted daemon does them."""

import os
import subprocess
import sys
import time

import pytest
from harness import SETTLE, augurfs, contents_of, eventually, make_files, needs_root, report, run, shell

# Reads the first files, waits to be told, and reads the rest. A name with a leading "?" is only looked for.
READER = """
import os, sys
first, names = int(sys.argv[1]), sys.argv[2:]
for i, name in enumerate(names):
    if i == first:
        print(flush=True)
        sys.stdin.read()
    if name[0] == "?":
        os.path.exists(name[1:])
    else:
        assert open(name, "rb").read().startswith(os.path.basename(name).encode())
"""


def launch(mount, names, pause_after=-1, while_paused=lambda: None):
    """Returns what `while_paused` returns, once the daemon has fetched all that it means to."""
    command = [sys.executable, "-I", "-c", READER, str(pause_after), *names]
    with subprocess.Popen(command, cwd=mount.path, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as reader:
        reader.stdout.readline()
        mount.wait_for_prefetch()
        seen = while_paused()
    assert reader.returncode == 0
    return seen


def cached(mount, names):
    return [mount.explain(name)["cached"] for name in names]


def train(mount, names, *flags):
    mount.mount(*flags)
    launch(mount, names)
    launch(mount, names)
    mount.remount(*flags)


@pytest.mark.parametrize("predictor", ["mix", "blend", "pul1s", "pul3s", "composite", "first", "last", "stable", "popular", "likely", "gram:2:3", "hybrid"])
def test_a_learned_launch_is_fetched_far_ahead(idle, predictor):
    names = make_files(idle.source, 200)
    train(idle, names, "--predictor", predictor)
    assert launch(idle, names, 12, lambda: cached(idle, names[-1:])) == [True]
    status = idle.status()
    assert status["prefetch"]["used"] >= 188 and status["prefetch"]["wasted"] == 0
    assert status["cache"]["served_bytes"] >= 188 * 3000


def test_association_rules_fetch_what_is_used_together(idle):
    names = make_files(idle.source, 30)
    train(idle, names, "--predictor", "arm")
    assert launch(idle, names, 10, lambda: cached(idle, names[10:12])) == [True, True]


def test_a_file_that_was_never_opened_is_guessed_from_its_name(idle):
    names = [f"img_{i:04}.jpg" for i in range(60)]
    for name in names:
        (idle.source / name).write_bytes(contents_of(name))
    time.sleep(SETTLE)
    idle.mount("--predictor", "mix")
    assert launch(idle, names, 50, lambda: cached(idle, [names[50]])) == [True]


def test_the_predictor_none_fetches_nothing_and_forgets_nothing(idle):
    names = make_files(idle.source, 20)
    train(idle, names)
    idle.remount("--predictor", "none")
    launch(idle, names, 1)
    assert idle.status()["prefetch"]["issued"] == 0 and idle.status()["opens"] == 20
    idle.remount()
    assert idle.successors(names[0]) == [names[1]]


@pytest.mark.any_user
def test_prefetching_starts_at_the_first_request(idle):
    names = ["?absent", *make_files(idle.source, 50)]
    train(idle, names)
    assert launch(idle, names, 1, lambda: cached(idle, [names[1], names[-1]])) == [True, True]


def test_the_chain_passes_recurring_files_and_survives_a_miss(idle):
    files = make_files(idle.source, 62)
    common, stranger = files.pop(), files.pop()
    names = [name for file in files for name in (file, common)]
    train(idle, names)
    (idle.source / files[20]).unlink()
    changed = [names[0], stranger, *(name for name in names[1:] if name != files[20])]
    assert launch(idle, changed, 2, lambda: cached(idle, [files[21], files[-1]])) == [True, True]


def test_a_chain_that_is_wrong_again_and_again_fetches_nothing_until_it_is_right(idle):
    names, strangers = make_files(idle.source, 60), make_files(idle.source, 12, prefix="z")
    train(idle, names, "--predictor", "last")
    assert launch(idle, [*strangers[:6], names[0], *strangers[6:]], 12, lambda: idle.status()["prefetch"]["issued"]) == 0
    assert launch(idle, [*reversed(strangers), *names[10:]], 16, lambda: cached(idle, names[-1:])) == [True]


def test_two_launches_of_one_program_are_told_apart(idle):
    start, one, two = (make_files(idle.source, count, prefix=prefix) for count, prefix in ((5, "s"), (150, "a"), (150, "b")))
    idle.mount()
    for names in (one, two) * 2:
        launch(idle, start + names)
    for names in (one, two):
        augurfs("evict", idle.path)
        assert launch(idle, start + names, 25, lambda: cached(idle, names[-1:])) == [True]


def test_the_chain_crosses_from_one_process_to_the_next(idle):
    names = make_files(idle.source, 12)
    idle.mount()
    for _ in range(3):
        shell("; ".join(f"cat {name}" for name in names), idle.path)
    augurfs("evict", idle.path)
    shell(f"cat {names[4]}", idle.path)
    idle.wait_for_prefetch()
    assert cached(idle, names[5:7]) == [True, True]


def test_lookups_and_listings_are_learned(mount):
    make_files(mount.source / "d", 1)
    make_files(mount.source, 1, prefix="g")
    run(sys.executable, "-I", "-c", "import os; open('g0'); os.path.exists('absent'); os.listdir('d'); open('d/f0')", cwd=mount.path)
    steps = [mount.explain(name)["next"][0] for name in ("g0", "absent", "d")]
    assert [(os.path.basename(step["path"]), step["need"]) for step in steps] == [("absent", "lookup"), ("d", "listing"), ("f0", "data")]


def test_a_large_file_gets_its_used_ranges(idle):
    [first] = make_files(idle.source, 1)
    data = os.urandom(1 << 20) * 40
    (idle.source / "large").write_bytes(data)
    script = f"open('{first}').read(); f = open('large', 'rb'); f.seek(30 << 20); f.read(4096)"
    idle.mount()
    run(sys.executable, "-I", "-c", script, cwd=idle.path)
    eventually(lambda: len(idle.history("close")) == 2)
    idle.remount()
    launch(idle, [first])
    assert 0 < idle.explain("large")["cached_bytes"] < 1 << 20
    served = idle.status()["cache"]["served_bytes"]
    run(sys.executable, "-I", "-c", script, cwd=idle.path)
    assert idle.status()["cache"]["served_bytes"] >= served + 4096
    assert (idle.path / "large").read_bytes() == data


def test_learning_survives_a_crash(idle):
    names = make_files(idle.source, 10)
    idle.mount()
    launch(idle, names)
    eventually(lambda: names[-1] in augurfs("trace", "export", idle.state, check=False).stdout)
    idle.kill()
    idle.remount()
    assert idle.successors(names[3]) == [names[4]]


@pytest.mark.parametrize("damage", [b"", b"garbage" * 100, None])
def test_a_damaged_model_is_rebuilt_from_the_history(idle, damage):
    names = make_files(idle.source, 10)
    train(idle, names)
    idle.unmount()
    model = (idle.state / "model").read_bytes()
    (idle.state / "model").write_bytes(model[:-1] + bytes([model[-1] ^ 1]) if damage is None else damage)
    idle.expected_warnings.append("the model is damaged")
    idle.mount()
    assert idle.successors(names[3]) == [names[4]]


@pytest.mark.parametrize("save", ["cp $f new.tmp; mv new.tmp $f", "mv $f $f~; cat $f~ > $f; rm $f~", "sed -i s/zz/z/ $f"])
def test_learning_survives_an_editor(idle, save):
    names = make_files(idle.source, 5)
    train(idle, names)
    shell(f"f={names[2]}; {save}; sleep {SETTLE}", idle.path)
    augurfs("evict", idle.path)
    assert launch(idle, names, 1, lambda: cached(idle, names[2:])) == [True] * 3


def test_a_file_that_was_empty_when_it_was_fetched_is_fetched_again(idle):
    names = make_files(idle.source, 5)
    train(idle, names)
    (idle.source / names[2]).write_bytes(b"")
    launch(idle, names[:1])
    (idle.source / names[2]).write_bytes(contents_of(names[2]))
    time.sleep(SETTLE)
    assert launch(idle, names, 1, lambda: cached(idle, names[2:])) == [True] * 3


def test_temporary_names_are_not_learned(mount):
    first, second = make_files(mount.source, 2)
    script = f"""if True:
        import os, tempfile
        open('{first}').read()
        for name in (tempfile.mktemp(dir='.'), 'work.tmp'):
            open(name, 'w').write('x'); open(name).read(); os.unlink(name)
        open('{second}').read()"""
    for _ in range(5):
        run(sys.executable, "-I", "-c", script, cwd=mount.path)
    assert mount.successors(first) == [second]
    assert mount.status()["known_files"] == 2


@pytest.mark.concurrent
def test_scans_neither_flush_the_cache_nor_unlearn(idle):
    names = make_files(idle.source, 20, size=20_000)
    make_files(idle.source / "bulk", 400, size=30_000)
    train(idle, names, "--cache-size", "2M")
    launch(idle, names, 1)
    for _ in range(3):
        shell("grep -rc needle . || true", idle.path)
    # This one has to wait for the disk, once it has used again all that was fetched for the others.
    with open(idle.source / "bulk" / os.listdir(idle.source / "bulk")[100], "ab", buffering=0) as file:
        file.write(bytes(4 << 20))
        os.fsync(file.fileno())
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    shell("grep -rc needle . || true", idle.path)
    assert idle.status()["cache"]["bytes"] <= 2 << 20
    assert sum(cached(idle, names[1:])) >= 17
    augurfs("evict", idle.path)
    assert launch(idle, names, 1, lambda: cached(idle, names[1:])) == [True] * 19


@pytest.mark.concurrent
def test_a_launch_larger_than_the_cache(idle):
    names = make_files(idle.source, 150, size=50_000)
    train(idle, names, "--cache-size", "1M")
    # More threads fetch than there are places, so the file of one that is held up may find none.
    *first, last = launch(idle, names, 1, lambda: cached(idle, [*names[1:11], names[-1]]))
    assert sum(first) >= 3 and not last
    assert idle.status()["cache"]["bytes"] <= 1 << 20


@pytest.mark.any_user
def test_warm_pin_and_evict(idle):
    make_files(idle.source / "pinned", 4, size=100_000)
    for directory in "ab":
        make_files(idle.source / directory, 5, size=100_000)
    (idle.source / "huge").write_bytes(bytes(2 << 20))
    idle.mount("--cache-size", "1M")
    assert report("warm", idle.path / "pinned", "--pin") == {"files": 4, "bytes": 400_000, "skipped": 0}
    augurfs("warm", idle.path / "a", idle.source / "b")
    assert "does not fit" in augurfs("warm", idle.path / "huge", check=False).stderr
    assert cached(idle, ["pinned/f0", "b/f0", "huge"]) == [True, True, False] and idle.explain("pinned/f0")["pinned"]
    assert idle.status()["cache"]["bytes"] <= 1 << 20
    assert (idle.path / "b/f0").read_bytes() == contents_of("f0", 100_000)
    assert report("evict", idle.path / "pinned") == {"files": 4}
    assert cached(idle, ["pinned/f0", "b/f0"]) == [False, True]
    augurfs("evict", idle.path)
    assert idle.status()["cache"]["bytes"] == 0


def locked_bytes(pid):
    with open(f"/proc/{pid}/status") as status:
        return next(int(line.split()[1]) * 1024 for line in status if line.startswith("VmLck:"))


@pytest.mark.any_user
@pytest.mark.parametrize("limit", [0, 1 << 20])
def test_a_low_lock_limit_degrades_and_says_so(idle, limit):
    make_files(idle.source, 1, size=3 << 20)
    unprivileged = ["setpriv", "--bounding-set=-ipc_lock"] if os.geteuid() == 0 else []
    result = idle.mount("--cache-size", "8M", prefix=["prlimit", f"--memlock={limit}:{limit}", *unprivileged])
    assert "ulimit -l" in result.stderr
    augurfs("warm", idle.path / "f0")
    status = idle.status()
    assert status["cache"]["bytes"] == 3 << 20 and status["cache"]["locked_bytes"] == locked_bytes(idle.pid) == limit
    assert "ulimit -l" in status["warnings"][0]
    assert (idle.path / "f0").read_bytes() == contents_of("f0", 3 << 20)


@needs_root
def test_the_cache_gives_way_when_memory_is_scarce(idle, scratch):
    names = make_files(idle.source, 2, size=1 << 20)
    idle.mount()
    augurfs("warm", idle.path / names[0])
    augurfs("warm", idle.path / names[1], "--pin")
    (scratch / "meminfo").write_text("MemTotal: 8000000 kB\nMemAvailable: 100000 kB\n")
    if "AUGURFS_PRIVATE_MOUNTS" not in os.environ:
        pytest.skip("needs the private mount namespace that scripts/test makes")
    run("mount", "--bind", scratch / "meminfo", "/proc/meminfo")
    try:
        eventually(lambda: cached(idle, names) == [False, True])
        assert locked_bytes(idle.pid) <= (1 << 20) + (128 << 10) and "scarce" in idle.status()["warnings"][0]
    finally:
        run("umount", "/proc/meminfo")
    eventually(lambda: idle.status()["warnings"] == [])


@needs_root
def test_a_full_state_disk_costs_only_history_and_speed(idle, scratch):
    (scratch / "state").mkdir()
    run("mount", "-t", "tmpfs", "-o", "size=4k,mode=700", "none", scratch / "state")
    try:
        (scratch / "state/filler").write_bytes(bytes(4096))
        names = make_files(idle.source, 5)
        idle.mount("--state", scratch / "state")
        launch(idle, names)
        eventually(lambda: "history: No space left" in "".join(idle.status()["warnings"]))
        assert "No space left" in augurfs("repack", idle.path, check=False).stderr
        assert idle.successors(names[0]) == [names[1]]
        idle.unmount()
    finally:
        run("umount", "-l", scratch / "state")
