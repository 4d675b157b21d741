"""Nothing stale is served, whatever is cached and wherever the change is made."""

import concurrent.futures
import mmap
import os
import struct
import subprocess
import sys
import time

import pytest
from harness import KERNEL_TIMEOUT, SETTLE, augurfs, eventually, needs_root, run, shell


def overwrite_keeping_size_and_time(path):
    before = path.stat()
    with open(path, "r+b") as file:
        file.write(b"NEW")
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def replace(path):
    path.with_name("aside").write_bytes(b"replaced")
    os.rename(path.with_name("aside"), path)


def recreate(path):
    path.unlink()
    path.write_bytes(b"again")


def append(path):
    with open(path, "ab") as file:
        file.write(b"appended")


def write_by_mapping(path):
    with open(path, "r+b") as file, mmap.mmap(file.fileno(), 0) as mapping:
        mapping[:3] = b"MAP"


def write_by_another_link(path):
    os.link(path, path.with_name("link"))
    overwrite_keeping_size_and_time(path.with_name("link"))
    path.with_name("link").unlink()


def replace_directory(path):
    os.rename(path.parent, path.parent.with_name(f"old{time.monotonic_ns()}"))
    path.parent.mkdir()
    path.write_bytes(b"in a new directory")


CHANGES = [overwrite_keeping_size_and_time, replace, recreate, append, write_by_mapping, write_by_another_link,
           replace_directory, lambda path: os.truncate(path, 2), lambda path: run("fallocate", "-p", "-l", 4096, path)]


@pytest.mark.any_user
@pytest.mark.parametrize("beneath", [False, True])
@pytest.mark.parametrize("size", [5000, 700_000])
def test_a_change_shows_at_the_next_open(either_mount, beneath, size):
    shown, real = either_mount.path / "d/file", either_mount.beneath / "d/file"
    shown.parent.mkdir()
    for change in CHANGES:
        for hold_open in (False, True):
            shown.write_bytes(b"o" * size)
            augurfs("warm", shown)
            assert shown.read_bytes() == shown.read_bytes() == b"o" * size
            with open(shown if hold_open else os.devnull):
                change(real if beneath else shown)
                seen = shown.read_bytes()
                run("sync", shown.parent)  # It may have been born hot.
                assert seen == real.read_bytes() != b"o" * size, change


def test_changes_within_one_clock_tick(mount):
    for i in range(500):
        (mount.source / "file").write_text(f"{i:05}")
        assert (mount.path / "file").read_text() == f"{i:05}"


def test_names_changed_beneath_show_at_the_next_open(mount):
    for i in range(50):
        assert not (mount.path / "a").exists()
        (mount.source / "a").write_text(str(i))
        assert (mount.path / "a").read_text() == str(i)
        os.rename(mount.source / "a", mount.source / "b")
        assert (mount.path / "b").read_text() == str(i)
        with pytest.raises(FileNotFoundError):
            (mount.path / "a").open()


def test_a_reused_inode_number_is_another_file(mount):
    (mount.source / "first").write_text("first")
    assert (mount.path / "first").read_text() == "first"
    (mount.source / "first").unlink()
    (mount.source / "second").write_text("other")
    assert (mount.path / "second").read_text() == "other"
    for misuse in (lambda path: path.open("r+"), lambda path: os.chmod(path, 0), lambda path: os.truncate(path, 0)):
        with pytest.raises(FileNotFoundError):
            misuse(mount.path / "first")
    assert (mount.source / "second").read_text() == "other"


def test_a_file_replaced_beneath_by_another_type(mount):
    for make, read in ((os.mkdir, os.listdir), (lambda path: os.symlink("/dev/null", path), lambda path: open(path).close())):
        (mount.path / "x").write_text("file")
        (mount.source / "x").unlink()
        make(mount.source / "x")
        time.sleep(KERNEL_TIMEOUT if make is os.mkdir else 0)
        assert not read(mount.path / "x")
        shell("rm -r x", mount.path)


def test_a_working_directory_that_is_moved_beneath(mount):
    script = f"mkdir -p a/b; cd a/b; echo 1 > f; mv {mount.source}/a {mount.source}/z; cat f; echo 2 > g; ls"
    assert shell(script, mount.path) == "1\nf\ng\n"
    assert (mount.source / "z/b/g").exists()


@pytest.mark.parametrize("change", [lambda top: os.rename(top / "new", top / "d/f"), lambda top: (top / "d/f").unlink(missing_ok=True),
                                    lambda top: (top / "d/f").write_text("changed")])
def test_a_directory_moved_away_beneath_is_not_changed_by_its_old_name(mount, change):
    shell("mkdir d; echo kept > d/f; echo new > new", mount.path)
    os.rename(mount.source / "d", mount.source / "backup")
    (mount.source / "d").mkdir()
    change(mount.path)
    assert (mount.source / "backup/f").read_text() == "kept\n"


def test_a_first_open_from_a_moved_working_directory(mount):
    shell("mkdir c; echo 1 > c/f", mount.source)
    assert shell(f"cd c; ls; mv {mount.source}/c {mount.source}/c2; cat f", mount.path) == "f\n1\n"


def test_moves_on_both_sides_cannot_tie_the_tree_in_a_knot(mount):
    shell("mkdir -p A/B X", mount.path)
    os.rename(mount.source / "A", mount.source / "X")
    (mount.source / "A").mkdir()
    os.rename(mount.source / "X/B", mount.source / "A/B")
    os.rename(mount.path / "X", mount.path / "A/B/X")
    assert os.listdir(mount.path / "A/B") == ["X"]


def test_a_size_changed_beneath_after_a_write_through_the_mount(mount):
    (mount.path / "file").write_text("in")
    append(mount.source / "file")
    with open(os.devnull, "w") as sink:
        fd = os.open(mount.path / "file", os.O_RDONLY)
        assert os.sendfile(sink.fileno(), fd, 0, 100) == 10
        os.close(fd)


def test_a_read_during_one_long_write_beneath_is_not_kept(mount):
    size = 600 << 20
    with open(mount.source / "file", "wb", buffering=0) as file, concurrent.futures.ThreadPoolExecutor(1) as pool:
        file.truncate(size)
        writing = pool.submit(file.write, b"N" * size)
        time.sleep(SETTLE)
        with open(mount.path / "file", "rb") as reader:
            os.pread(reader.fileno(), 4, size - 4)
        assert writing.result() == size
    with open(mount.path / "file", "rb") as reader:
        assert os.pread(reader.fileno(), 4, size - 4) == b"NNNN"


def test_appends_from_both_sides_are_all_kept(mount):
    with open(mount.path / "log", "ab", buffering=0) as inside, open(mount.source / "log", "ab", buffering=0) as outside:
        for _ in range(50):
            inside.write(b"in.")
            outside.write(b"out.")
    assert (mount.path / "log").read_bytes() == b"in.out." * 50


@pytest.mark.concurrent
@pytest.mark.parametrize("beneath", [False, True])
def test_opens_race_with_atomic_replacement(mount, beneath):
    (mount.source / "file").write_text("0 " * 50)
    script = "import os, time\nend = time.time() + 4\nfor i in range(1, 8000):\n if time.time() > end: break\n with open('new', 'w') as f: f.write(f'{i} ' * 50)\n os.rename('new', 'file')"
    with subprocess.Popen([sys.executable, "-c", script], cwd=mount.source if beneath else mount.path) as writer:
        while writer.poll() is None:
            at_least = int((mount.source / "file").read_text().split()[0]) if beneath else 0
            words = (mount.path / "file").read_text().split()
            assert len(words) == 50 and len(set(words)) == 1 and int(words[0]) >= at_least
    assert writer.returncode == 0


@pytest.mark.concurrent
def test_writes_race_with_loads(mount):
    path = mount.path / "file"
    path.write_bytes(bytes(300_000))
    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        for i in range(1, 25):
            loading = pool.submit(augurfs, "warm", path, check=False)
            time.sleep(0.003 * i)
            with open(path, "r+b") as file:
                file.write(bytes([i]) * 300_000)
            loading.result()
            assert path.read_bytes() == bytes([i]) * 300_000


@pytest.mark.any_user
@pytest.mark.parametrize("use", ["cat {}", "echo over > {}", "chmod 600 {}", "touch -c -m -d @5 {}", "ln {} {}.more", "truncate -s 1 {}"])
def test_a_link_that_was_replaced_beneath_no_longer_leads_to_the_others(mount, scratch, use):
    outcomes = []
    (scratch / "plain").mkdir()
    for top, beneath in ((scratch / "plain", scratch / "plain"), (mount.path, mount.source)):
        # With one other link or two, and whichever the daemon has met first.
        for group, (count, replaced) in enumerate([(2, 0), (2, 1), (3, 2)]):
            names = [f"{group}-{number}" for number in range(count)]
            (top / names[0]).write_text("old")
            for name in names[1:]:
                os.link(top / names[0], top / name)
            for name in names:
                (top / name).read_text()
            (beneath / "new").write_text("new")
            (beneath / "new").rename(beneath / names[replaced])
            outcomes.append(shell(use.replace("{}", names[replaced]), top))
        outcomes.append([(path.name, path.read_text(), path.stat().st_mode, path.stat().st_mtime == 5) for path in sorted(beneath.glob("?-*"))])
    assert outcomes[:4] == outcomes[4:]


def twins(top, beneath, replaced):
    (top / "a").write_text("old")
    os.link(top / "a", top / "b")
    (top / "b").read_text()
    (beneath / "new").write_text("new")
    (beneath / "new").rename(beneath / replaced)


def truncate_a_twin_after_reading_the_other(top, beneath):
    twins(top, beneath, "b")
    (top / "a").read_text()
    os.truncate(top / "b", 0)


def link_both_twins(top, beneath):
    twins(top, beneath, "a")
    os.link(top / "b", top / "c")
    os.link(top / "a", top / "d")


def rename_a_twin_onto_the_other(top, beneath):
    twins(top, beneath, "b")
    (top / "b").rename(top / "a")


def truncate_an_open_log_that_was_rotated(top, beneath):
    (top / "log").write_text("one")
    append(beneath / "log")
    with open(top / "log", "a"):
        (beneath / "log").rename(beneath / "log.1")
        (beneath / "log").write_text("two")
        os.truncate(top / "log", 0)


def append_after_a_short_read(top, beneath):
    (beneath / "log").write_bytes(b"x" * 100)
    with open(top / "log", "a+b", buffering=0) as log:
        os.truncate(beneath / "log", 5)
        os.pread(log.fileno(), 100, 0)
        for _ in range(3):
            append(beneath / "log")
            log.write(b"ours")


def rename_what_was_swapped(top, beneath):
    for name in "ab":
        (top / name).write_text(name)
    shell("mv a x; mv b a; mv x b", beneath)
    (top / "a").rename(top / "c")
    (top / "b").rename(top / "a")
    (top / "c").write_text("c")


def change_after_a_call_that_found_nothing(top, beneath):
    for name in "ab":
        (top / name).write_text(name)
        os.link(beneath / name, beneath / f"{name}.old")
        (top / f"{name}.old").stat()
        (beneath / name).unlink()
    (beneath / "b").write_text("new")
    with pytest.raises(FileNotFoundError):
        (top / "a").chmod(0o600)
    (top / "b").chmod(0o600)


def empty_a_file_with_many_names(top, beneath):
    (top / "file").write_text("old")
    for number in range(12):
        os.link(top / "file", top / str(number))
    os.close(os.open(top / "file", os.O_WRONLY | os.O_APPEND | os.O_TRUNC))


def empty_a_twin_for_appending(top, beneath):
    twins(top, beneath, "b")
    os.close(os.open(top / "a", os.O_WRONLY | os.O_APPEND | os.O_TRUNC))


def shorten_a_rotated_file_that_is_open(top, beneath):
    for length in (0, 1):
        name = f"log{length}"
        (top / name).write_text("one")
        append(beneath / name)
        with open(top / name, "r+"):
            (beneath / name).rename(beneath / f"{name}.old")
            (beneath / name).write_text("two")
            os.truncate(top / name, length)


def empty_a_replaced_file_that_is_open(top, beneath):
    (top / "log").write_text("one")
    append(beneath / "log")
    with open(top / "log", "r+") as old:
        replace(beneath / "log")
        os.truncate(top / "log", 0)
        (beneath / "seen").write_text(old.read())


def empty_a_rotated_file_after_opening_the_old_one(top, beneath):
    (beneath / "log").write_text("one")
    with open(top / "log"):
        (beneath / "log").rename(beneath / "log.old")
        (beneath / "log").write_text("two")
        with open(top / "log.old", "r+"):
            os.truncate(top / "log", 0)


def empty_a_replaced_file_in_a_moved_directory(top, beneath):
    (beneath / "d").mkdir()
    (beneath / "d/f").write_text("one")
    directory = os.open(top / "d", os.O_PATH)
    (top / "d/f").read_text()
    (beneath / "d").rename(beneath / "e")
    replace(beneath / "e/f")
    os.close(os.open("f", os.O_WRONLY | os.O_TRUNC, dir_fd=directory))
    os.close(directory)
    (beneath / "e/f").rename(beneath / "f")


def change_an_open_fifo_whose_directory_was_moved(top, beneath):
    (top / "d").mkdir()
    os.mkfifo(top / "d/fifo")
    fifo = os.open(top / "d/fifo", os.O_RDWR)
    (beneath / "d").rename(beneath / "e")
    os.fchmod(fifo, 0o600)
    os.close(fifo)


@pytest.mark.any_user
@pytest.mark.parametrize("story", [truncate_a_twin_after_reading_the_other, link_both_twins, rename_a_twin_onto_the_other, truncate_an_open_log_that_was_rotated,
                                   append_after_a_short_read, rename_what_was_swapped, change_after_a_call_that_found_nothing, empty_a_file_with_many_names,
                                   empty_a_twin_for_appending, shorten_a_rotated_file_that_is_open, empty_a_replaced_file_that_is_open,
                                   empty_a_rotated_file_after_opening_the_old_one, empty_a_replaced_file_in_a_moved_directory,
                                   change_an_open_fifo_whose_directory_was_moved])
def test_a_change_beneath_misleads_no_change_through_the_mount(mount, scratch, story):
    def outcome(top, beneath):
        story(top, beneath)
        return {path.name: (path.read_bytes(), path.stat().st_mode) for path in beneath.iterdir() if path.is_file()}

    (scratch / "plain").mkdir()
    assert outcome(mount.path, mount.source) == outcome(scratch / "plain", scratch / "plain")


def test_a_twin_is_emptied_while_another_file_is_being_replaced(mount):
    replacing = "import os, sys\nwhile True: open('t', 'w').close(); os.rename('t', 'u'); open(sys.argv[1]).close()"
    with subprocess.Popen([sys.executable, "-I", "-c", replacing, mount.path / "u"], cwd=mount.source) as other:
        try:
            for _ in range(150):
                twins(mount.path, mount.source, "b")
                (mount.path / "a").write_text("x")
                assert (mount.source / "a").read_text() == "x"
                for name in "ab":
                    (mount.path / name).unlink()
            assert other.poll() is None
        finally:
            other.kill()


def make_a_doubted_twin_with_capabilities(mount):
    twins(mount.path, mount.source, "b")
    os.setxattr(mount.source / "a", "security.capability", struct.pack("<5I", 0x02000000, 1 << 13, 0, 0, 0))
    (mount.path / "a").read_text()


@needs_root
def test_taking_capabilities_away_leaves_the_next_call_its_retry(mount):
    (mount.path / "log").write_text("one")
    with open(mount.path / "log"):
        make_a_doubted_twin_with_capabilities(mount)
        os.removexattr(mount.path / "a", "security.capability")
        (mount.source / "log").rename(mount.source / "log.old")
        (mount.source / "log").write_text("two")
        os.truncate(mount.path / "log", 1)
    assert (mount.source / "log").read_text() == "t" and (mount.source / "log.old").read_text() == "one"


@needs_root
def test_a_twin_with_capabilities_can_be_truncated(mount):
    make_a_doubted_twin_with_capabilities(mount)
    os.truncate(mount.path / "a", 2)
    assert (mount.source / "a").read_text() == "ol" and not os.listxattr(mount.source / "a")


@pytest.fixture
def leased(mounts, quiet_folders):
    """A mount on which the kernel holds long leases for top/dir, what is in it, and the name "absent"."""
    mount = mounts(folder=quiet_folders.pop())
    mount.mount("--state", mount.folder / "state")
    for pause in (KERNEL_TIMEOUT, 0):
        shell("for i in 1 2; do ls -lR top; cat top/dir/file top/dir/sub/deep; test ! -e top/dir/absent; done", mount.path)
        time.sleep(pause)
    if mount.status()["watches"] == 0:
        pytest.skip("leases need Linux 6.2 and libfuse 3.14")
    return mount


def listing(top):
    return shell("find top -printf '%p %i %y %m %n %s %T@ %C@\\n' | sort; ls top/dir/absent 2>&1 || true", top)


def test_leased_names_cost_no_request(leased):
    time.sleep(KERNEL_TIMEOUT)
    before = leased.status()["history"]["events"]
    assert (leased.path / "top/dir/sub/deep").exists() and not (leased.path / "top/dir/absent").exists()
    assert leased.status()["history"]["events"] == before


@pytest.mark.parametrize("use, quiet_after", [("cat top/dir/second", 0), pytest.param("echo more >> top/dir/second", 5, marks=pytest.mark.slow)])
def test_attributes_that_have_changed_come_to_cost_no_request_again(leased, use, quiet_after):
    file = leased.path / "top/dir/second"
    shell(use, leased.source)
    for pause in (KERNEL_TIMEOUT + quiet_after, KERNEL_TIMEOUT):
        time.sleep(pause)
        assert file.stat().st_atime_ns == (leased.source / "top/dir/second").stat().st_atime_ns
    time.sleep(KERNEL_TIMEOUT)
    before = leased.writes_by_daemon()
    file.stat()
    assert leased.writes_by_daemon() == before
    (leased.source / "top/dir/second").write_text("x")
    eventually(lambda: file.stat().st_size == 1, KERNEL_TIMEOUT)


@pytest.mark.concurrent
@pytest.mark.parametrize("through, beneath", [
    ("", "echo new > top/dir/absent; echo longer > top/dir/file; chmod 700 top/dir/sub; rmdir top/empty"),
    ("", "rm top/dir/second; ln top/dir/file top/other/link; echo more >> top/other/link"),
    ("", "mv top/dir top/was; mkdir top/dir; touch top/dir/absent"),
    ("mv top/empty top/other/moved; mv top/dir/file top/other/file", "rmdir top/other/moved; mv top/other/file top/dir/absent"),
    ("""perl -e 'rename "top/dir/file", "top/other/a"; rename "top/other/a", "top/other/file"'""", "rm top/other/file; touch -m -d @5 top/dir/sub"),
    ("! rmdir top/dir/sub 2>/dev/null", "mv top/dir/sub top/other"),
])
def test_leases_are_taken_back(leased, through, beneath):
    probe = "stat -c '%n %i' top/dir/{file,second,sub,absent} top/empty top/other/{moved,file} 2>&1 || true"
    shell(through, leased.path)
    shell(beneath, leased.source)
    time.sleep(KERNEL_TIMEOUT)
    assert shell(probe, leased.path) == shell(probe, leased.source)
    assert listing(leased.path) == listing(leased.source)


def test_a_directory_held_open_shows_changes_when_it_is_rewound(leased):
    fd = os.open(leased.path / "top/dir", os.O_RDONLY)
    for name in ("one", "two", "three"):
        os.listdir(fd)
        (leased.source / "top/dir" / name).touch()
        eventually(lambda: name in os.listdir(fd), KERNEL_TIMEOUT)
    os.close(fd)


def test_a_call_from_within_a_moved_directory_leaves_its_old_name_no_power(leased):
    (leased.path / "d").mkdir()
    (leased.path / "d/x").write_text("old")
    within = os.open(leased.path / "d", os.O_RDONLY)
    shell("mv d was; mkdir d; echo new > d/x", leased.source)
    os.close(os.open("x", os.O_RDONLY, dir_fd=within))
    time.sleep(KERNEL_TIMEOUT / 2)
    (leased.path / "d/x").unlink()
    os.close(within)
    assert (leased.source / "was/x").exists() and not (leased.source / "d/x").exists()


def test_taking_a_lease_back_leaves_a_working_directory_alone(leased):
    script = f"cd top/dir/sub; touch {leased.source}/top/dir/absent; chmod 750 {leased.source}/top/dir; sleep 0.5; /bin/pwd"
    assert shell(script, leased.path) == f"{leased.path}/top/dir/sub\n"


@needs_root
def test_a_filesystem_mounted_over_a_leased_name(leased):
    run("mount", "-t", "tmpfs", "none", leased.source / "top/dir/sub")
    try:
        time.sleep(KERNEL_TIMEOUT)
        assert not (leased.path / "top/dir/sub/deep").exists()
    finally:
        run("umount", "-l", leased.source / "top/dir/sub")
