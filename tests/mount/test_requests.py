"""Requests that are saved, and that saving them changes nothing that a program sees."""

import os
import sys
import time

import pytest
from cold import compress, text
from faults import Faults
from harness import KERNEL_TIMEOUT, SETTLE, eventually, make_files, needs_root, run, shell
from test_prefetch import launch

USER = 23456
DETAILS = "find . -mindepth 1 -name .augurfs -prune -o -printf '%p %i %y %m %n %s %T@ %C@\\n' | sort"


@pytest.fixture
def tree(idle):
    for folder in range(12):
        (idle.source / f"d{folder}").mkdir()
        for file in range(20):
            (idle.source / f"d{folder}/f{file}").write_text("x" * file)
        shell("ln f1 hard; ln -s f2 soft; mkfifo fifo", idle.source / f"d{folder}")
        (idle.source / f"d{folder}/large").write_bytes(text(40_000))
    time.sleep(SETTLE)
    idle.mount()
    return idle


@pytest.mark.any_user
def test_whoever_looks_at_all_that_it_lists_needs_few_lookups(tree):
    assert shell(DETAILS, tree.path) == shell(DETAILS, tree.source)
    assert len(tree.history("lookup")) < 12 * 24 / 2


def test_a_plain_listing_looks_at_no_file(tree):
    assert len(shell("find . -type f", tree.path).split()) == 12 * 22
    assert tree.status()["inodes"] <= 13


@pytest.mark.concurrent
def test_what_comes_with_a_listing_is_as_fresh_as_a_lookup(tree):
    before = shell(DETAILS, tree.path)
    compress(tree.path)
    assert tree.status()["cold"]["files"] == 12
    time.sleep(KERNEL_TIMEOUT)
    assert shell(DETAILS, tree.path) == before
    shell("for d in d*; do echo new > $d/next; mv $d/next $d/f3; echo more >> $d/hard; rm $d/f4; mkdir $d/f4; done", tree.source)
    assert {(tree.path / f"d{folder}/f3").read_text() for folder in range(12)} == {"new\n"}
    time.sleep(KERNEL_TIMEOUT)
    plain = f"{DETAILS} | grep -v -e large -e '^./d[0-9]* '"
    assert shell(plain, tree.path) == shell(plain, tree.source)
    shell("rm -r d*", tree.path)
    assert os.listdir(tree.source) == [".augurfs"]


def test_a_write_is_one_request(idle):
    (idle.source / "file").touch()
    idle.mount()
    with open(idle.path / "file", "wb", buffering=0) as file:
        before = idle.writes_by_daemon()
        for _ in range(500):
            file.write(b"x")
        # Each takes one to the source, and the reply.
        assert 2 * 500 <= idle.writes_by_daemon() - before < 3 * 500


@pytest.mark.any_user
def test_a_closed_file_answers_for_its_own_attributes(tree):
    """They are looked for where the file was last seen, and another may be there now."""
    if run("setfacl", "-m", f"u:{USER}:r", tree.source / "d0/f5", check=False).returncode != 0:
        pytest.skip("the source has no ACLs")
    assert "+" not in shell("ls -l d0/f6", tree.path)
    os.link(tree.path / "d0/f5", tree.path / "d1/link")
    held = os.open(tree.path / "d0/f5", os.O_PATH)
    (tree.source / "d0/f6").rename(tree.source / "d0/f5")
    time.sleep(KERNEL_TIMEOUT)
    assert os.fstat(held).st_size == 5
    assert os.getxattr(f"/proc/self/fd/{held}", "system.posix_acl_access") == os.getxattr(tree.source / "d1/link", "system.posix_acl_access")
    os.close(held)


CHANGES = {"write": "os.write(os.open(f, os.O_WRONLY), b'x')", "truncate": "os.truncate(f, 1)", "empty": "os.open(f, os.O_WRONLY | os.O_TRUNC)",
           "ftruncate": "os.ftruncate(os.open(f, os.O_WRONLY), 1)", "allocate": "os.posix_fallocate(os.open(f, os.O_WRONLY), 0, 9000)",
           "copy": "os.copy_file_range(os.open('from', os.O_RDONLY), os.open(f, os.O_WRONLY), 2)", "chown": "os.chown(f, -1, -1)",
           "chgrp": "os.chown(f, -1, os.stat(f).st_gid)", "chmod": "os.chmod(f, os.stat(f).st_mode & 0o777)"}
# Version 2, effective, with CAP_NET_RAW.
CAPABILITY = bytes.fromhex("01000002" "00200000") + bytes(12)


@needs_root
@pytest.mark.parametrize("who", [["--reuid", USER, "--regid", USER, "--clear-groups"], ["--reuid", 0], ["--bounding-set", "-fsetid"],
                                 ["unshare", "-r"]],
                         ids=["a user", "root", "root without CAP_FSETID", "root in a namespace"])
def test_privileges_go_as_they_do_in_the_source(idle, scratch, who):
    idle.mount("-o", "allow_other,suid")
    (scratch / "plain").mkdir()
    # docs/behaviour.md has the two cases that are left out.
    modes = [0o4777, 0o2777, 0o6755, 0o777, *([0o2666] if who[0] == "--reuid" else [])]
    outcomes = []
    for top in (scratch / "plain", idle.path):
        (top / "from").write_text("other")
        files = [top / f"{change}-{mode:o}-{owner}" for change in CHANGES for mode in modes for owner in (0, USER)]
        for file in files:
            _, mode, owner = file.name.split("-")
            file.write_text("data")
            os.chown(file, int(owner), USER if mode == "2666" else int(owner))
            file.chmod(int(mode, 8))
            if mode == "777" or (mode == "6755" and who != ["--reuid", 0]):
                os.setxattr(file, "security.capability", CAPABILITY)
        script = f"""import os, sys
for f in sys.argv[1:]:
    try: eval({CHANGES}[f.split('-')[0]])
    except OSError as error: print(f, error.errno)"""
        errors = run("setpriv", *who, "/usr/bin/python3", "-c", script, *(file.name for file in files), cwd=top).stdout
        outcomes.append({*errors.splitlines(), *(f"{file.name} {file.stat().st_mode:o} {os.listxattr(file)}" for file in files)})
    assert not outcomes[0] ^ outcomes[1], "\n".join(sorted(f"{line} {'mount' if line in outcomes[1] else 'plain'}" for line in outcomes[0] ^ outcomes[1]))


@pytest.mark.parametrize("in_memory", [True, False])
def test_a_long_range_is_copied_only_from_the_disk(idle, in_memory):
    if run("stat", "-fc", "%T", idle.source).stdout.strip() == "tmpfs":
        pytest.skip("such a source has all in memory")
    [first] = make_files(idle.source, 1)
    (idle.source / "large").write_bytes(os.urandom(8 << 20))
    idle.mount("--hot-size", "0")
    for _ in range(2):
        run(sys.executable, "-I", "-c", f"open('{first}').read(); open('large', 'rb').read()", cwd=idle.path)
    eventually(lambda: len(idle.history("close")) == 4)
    idle.remount("--hot-size", "0")
    with open(idle.source / "large", "rb") as file:
        os.fsync(file.fileno())
        file.read() if in_memory else os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    launch(idle, [first])
    assert idle.explain("large")["cached_bytes"] == (0 if in_memory else 8 << 20)


@needs_root
def test_anothers_open_handle_gives_no_right_to_strip(idle):
    idle.mount("-o", "allow_other,suid")
    with open(idle.path / "program", "w") as file:
        os.fchmod(file.fileno(), 0o4755)
        run("/usr/bin/python3", "-c", "import os; os.chown('program', -1, -1)", cwd=idle.path, user=USER, check=False)
    assert (idle.source / "program").stat().st_mode & 0o7777 == 0o4755


def test_an_open_does_not_count_on_a_listing_that_is_on_its_way(idle):
    for folder in ("first", "second"):
        make_files(idle.source / folder, 40)
    faults = Faults(idle.folder)
    idle.mount(prefix=faults.prefix)
    file = idle.path / "second/f0"

    def inspect_then_list():
        for entry in list(os.scandir(idle.path / "first")):
            entry.stat()
        file.stat()
        (idle.source / "second/f0").write_bytes(bytes(5000))
        os.listdir(idle.path / "second")

    with faults.stopped_at("listing.inspected", inspect_then_list):
        with open(file, "rb") as opened:
            assert os.fstat(opened.fileno()).st_size == 5000
