"""O_TMPFILE works as in the source where libfuse has it, and is refused with the errno that makes programs fall back elsewhere."""

import ctypes
import errno
import mmap
import os
import re
import stat
import tempfile
import time
from pathlib import Path

import pytest
from cold import compress, stored, text
from harness import KERNEL_TIMEOUT, eventually, needs_root, run, shell

pytestmark = pytest.mark.any_user


def libfuse_has_it(mount):
    library = re.search(r"/\S*/libfuse3\.so\S*", Path(f"/proc/{mount.pid}/maps").read_text())[0]
    return ctypes.CDLL(library).fuse_version() >= 317


@pytest.fixture
def able(idle):
    idle.mount("--born-hot", "always", *(["-o", "allow_other"] if os.geteuid() == 0 else []))
    if not libfuse_has_it(idle):
        pytest.skip("O_TMPFILE needs libfuse 3.17")
    return idle


def nameless(directory, flags=os.O_RDWR, mode=0o666):
    return open(os.open(directory, os.O_TMPFILE | flags, mode), "wb" if flags & os.O_WRONLY else "r+b", buffering=0)


def give_name(file, path):
    # Only with a directory does Python call linkat, which can follow the link.
    os.link(f"/proc/self/fd/{file.fileno()}", path, src_dir_fd=file.fileno(), follow_symlinks=True)


def test_it_works_or_programs_fall_back(mount):
    if libfuse_has_it(mount):
        nameless(mount.path).close()
    else:
        with pytest.raises(OSError) as refusal:
            nameless(mount.path)
        assert refusal.value.errno == errno.EOPNOTSUPP
    with tempfile.TemporaryFile(dir=mount.path) as file:
        assert os.pwrite(file.fileno(), b"data", 0) and file.read() == b"data" and os.listdir(mount.path) == []


def test_a_file_is_written_and_then_named(able):
    (able.path / "elsewhere").mkdir()
    changed = able.path.stat().st_mtime_ns
    with nameless(able.path) as file:
        file.write(b"x" * 8192)
        with mmap.mmap(file.fileno(), 0) as mapping:
            mapping[:4] = b"data"
        os.setxattr(file.fileno(), "user.k", b"v")
        os.fchmod(file.fileno(), 0o640)
        time.sleep(KERNEL_TIMEOUT)
        before = os.fstat(file.fileno())
        assert before.st_nlink == 0 and os.listdir(able.path) == ["elsewhere"] and able.path.stat().st_mtime_ns == changed
        assert Path(f"/proc/self/fd/{file.fileno()}").read_bytes()[:5] == b"datax"
        give_name(file, able.path / "elsewhere/first")
        give_name(file, able.path / "second")
        file.write(b"end")
        assert os.fstat(file.fileno()).st_nlink == 2
    for top in (able.path, able.source):
        st = (top / "elsewhere/first").stat()
        assert (st.st_ino, st.st_nlink, stat.S_IMODE(st.st_mode)) == (before.st_ino, 2, 0o640)
        assert (top / "second").read_bytes() == b"data" + b"x" * 8188 + b"end" and os.getxattr(top / "second", "user.k") == b"v"
    rows = [(row["op"], row["name"], row["size"]) for row in able.history("create", "close", "link")]
    assert [row[:2] for row in rows[:3]] == [("create", "elsewhere/first"), ("close", "elsewhere/first"), ("link", "elsewhere/first")] and rows[1][2] == "8192"


def test_a_name_is_refused_as_in_the_source(able):
    (able.path / "cold").write_bytes(text(30000))
    run("sync", able.path / "cold")
    compress(able.path)
    assert stored(able, "cold").exists()
    (able.path / "newborn").touch()
    with nameless(able.path, os.O_WRONLY | os.O_EXCL) as file, pytest.raises(FileNotFoundError):
        give_name(file, able.path / "never")
    with nameless(able.path) as file:
        for taken in ("cold", "newborn"):
            with pytest.raises(FileExistsError):
                give_name(file, able.path / taken)
        give_name(file, able.path / "once")
        (able.path / "once").unlink()
        with pytest.raises(FileNotFoundError):
            give_name(file, able.path / "twice")
    assert sorted(os.listdir(able.path)) == ["cold", "newborn"]


def test_a_program_that_was_written_so_can_run(able):
    with nameless(able.path, os.O_WRONLY, 0o755) as file:
        file.write(Path("/bin/echo").read_bytes())
        give_name(file, able.path / "echo")
    assert run(able.path / "echo", "ran").stdout == "ran\n"


def test_closing_frees_the_file(able):
    nameless(able.path).close()
    before = able.descriptors()
    for _ in range(50):
        with nameless(able.path) as file:
            file.write(b"data")
    eventually(lambda: able.descriptors() <= before + 2)


@pytest.mark.parametrize("who", [{}, pytest.param({"user": 23456, "group": 23457, "extra_groups": []}, marks=needs_root)], ids=["self", "another user"])
def test_modes_acls_and_owners_are_the_sources(able, scratch, who):
    program = """import os
os.umask(0o027)
for directory in ("plain", "acl", "setgid", "closed"):
    for mode in (0o666, 0o2777, 0):
        try:
            fd = os.open(directory, os.O_TMPFILE | os.O_RDWR, mode)
            os.link(f"/proc/self/fd/{fd}", f"{directory}/{mode:o}", src_dir_fd=fd)
        except OSError as error:
            print(directory, error.strerror)"""
    outcomes = []
    for top in (scratch / "top", able.path / "top"):
        top.mkdir()
        shell("mkdir -m 777 plain acl; setfacl -dm u:1:rwx,o::r acl; mkdir -m 2777 setgid; mkdir -m 555 closed", top)
        outcomes.append(run("/usr/bin/python3", "-c", program, cwd=top, **who).stdout + shell("getfacl -n */*", top))
    assert outcomes[0] == outcomes[1] and outcomes[0].count("# file") >= 9
