"""The mount behaves like the filesystem beneath."""

import concurrent.futures
import errno
import fcntl
import mmap
import os
import socket
import stat
import struct
import subprocess
import sys
import time

import pytest
import random_ops
from harness import AUGURFS, RENAME_EXCHANGE, RENAME_NOREPLACE, SETTLE, augurfs, eventually, make_files, needs_root, renameat2, run, shell

pytestmark = pytest.mark.any_user


@pytest.mark.parametrize("either_mount, seed", [("over itself", 0), ("elsewhere", 1), ("over itself", 2)], indirect=["either_mount"])
def test_random_operations_match_a_plain_directory(either_mount, scratch, seed):
    plain = scratch / "plain"
    plain.mkdir()

    def make_copies(step):
        if step % 500 == 499:
            augurfs("repack", either_mount.path)
            augurfs("warm" if step % 1000 == 499 else "evict", either_mount.path)

    assert random_ops.compare(plain, either_mount.path, seed, 3000, make_copies) > 600
    expected = random_ops.snapshot(plain)
    assert random_ops.snapshot(either_mount.path) == expected
    either_mount.unmount()
    assert random_ops.snapshot(either_mount.source, skip=[".augurfs"]) == expected


@pytest.mark.concurrent
def test_random_operations_from_many_threads(mount, scratch):
    def work(seed):
        for top in (scratch, mount.path):
            (top / f"t{seed}").mkdir()
        return random_ops.compare(scratch / f"t{seed}", mount.path / f"t{seed}", 100 + seed, 1000)

    with concurrent.futures.ThreadPoolExecutor(6) as pool:
        assert min(pool.map(work, range(6))) > 100


@pytest.mark.concurrent
def test_files_stay_reachable_while_their_directories_are_renamed(mount):
    (mount.path / "a/b").mkdir(parents=True)
    (mount.path / "a/b/file").write_text("here")
    directory = os.open(mount.path / "a/b", os.O_PATH)
    script = "import os\nfor _ in range(1500): os.rename('a', 'z'); os.rename('z', 'a')"
    with subprocess.Popen([sys.executable, "-c", script], cwd=mount.path) as renamer:
        while renamer.poll() is None:
            with open(os.open("file", os.O_RDONLY, dir_fd=directory)) as file:
                assert file.read() == "here"
    os.close(directory)
    assert renamer.returncode == 0


def test_attributes_are_those_of_the_source(mount):
    shell("mkdir d; echo data > d/f; ln d/f d/g; ln -s f d/l; mkfifo d/p; truncate -s 1G d/sparse", mount.path)
    for name in ("d", "d/f", "d/g", "d/l", "d/p", "d/sparse"):
        shown, real = os.lstat(mount.path / name), os.lstat(mount.source / name)
        for field in ("ino", "mode", "nlink", "uid", "gid", "size", "blocks", "blksize", "mtime_ns", "ctime_ns"):
            assert getattr(shown, f"st_{field}") == getattr(real, f"st_{field}"), (name, field)
    assert {e.name: e.inode() for e in os.scandir(mount.path / "d")} == {e.name: e.inode() for e in os.scandir(mount.source / "d")}
    shown, real = os.statvfs(mount.path), os.statvfs(mount.source)
    assert (shown.f_blocks, shown.f_frsize, shown.f_namemax) == (real.f_blocks, real.f_frsize, real.f_namemax)


def test_the_state_folder_is_hidden(either_mount):
    top = either_mount.path
    (top / "file").touch()
    assert os.listdir(top) == ["file"]
    assert top.stat().st_nlink <= 2
    assert not (top / ".augurfs").exists()
    for attempt in (os.mkdir, lambda path: open(path, "w"), lambda path: os.rename(top / "file", path)):
        with pytest.raises(PermissionError):
            attempt(top / ".augurfs")
    assert stat.S_IMODE(either_mount.state.stat().st_mode) == 0o700


def test_a_file_lives_on_after_its_name(mount):
    with open(mount.path / "file", "w+") as file:
        os.unlink(mount.path / "file")
        assert os.listdir(mount.source) == [".augurfs"]
        file.write("still here")
        file.flush()
        os.fchmod(file.fileno(), 0o600)
        assert os.fstat(file.fileno()).st_nlink == 0
        with open(f"/proc/self/fd/{file.fileno()}") as again:
            assert again.read() == "still here"


def test_a_removed_directory_or_fifo_can_still_be_examined(mount):
    (mount.path / "d").mkdir()
    os.mkfifo(mount.path / "p")
    held = [os.open(mount.path / "d", os.O_PATH), os.open(mount.path / "p", os.O_RDWR)]
    os.rmdir(mount.path / "d")
    os.unlink(mount.path / "p")
    for fd in held:
        assert os.fstat(fd).st_nlink == 0
        os.close(fd)


def test_many_hard_links_stay_one_file(mount):
    (mount.path / "0").write_text("one")
    for i in range(1, 20):
        os.link(mount.path / "0", mount.path / str(i))
    for i in range(19, 0, -1):
        (mount.path / str(i)).write_text(str(i))
        os.unlink(mount.path / str(i))
        assert (mount.path / "0").read_text() == str(i)
        assert (mount.path / "0").stat().st_nlink == i


def test_rename_flags(mount):
    a, b = mount.path / "a", mount.path / "b"
    a.write_text("a")
    b.mkdir()
    (b / "inner").write_text("inner")
    with pytest.raises(FileExistsError):
        renameat2(a, b, RENAME_NOREPLACE)
    renameat2(a, b, RENAME_EXCHANGE)
    assert (b.read_text(), (a / "inner").read_text(), (mount.source / "b").read_text()) == ("a", "inner", "a")


def test_paths_longer_than_the_kernel_takes_at_once(mount):
    fd = os.open(mount.path, os.O_PATH)
    for _ in range(30):
        os.mkdir("d" * 250, dir_fd=fd)
        fd, parent = os.open("d" * 250, os.O_PATH, dir_fd=fd), fd
        os.close(parent)
    os.close(os.open("file", os.O_CREAT | os.O_WRONLY, dir_fd=fd))
    os.close(os.open("file", os.O_RDONLY, dir_fd=fd))
    os.close(fd)
    assert shell("find . -name file | wc -l", mount.source) == "1\n"


def test_a_working_directory_outlasts_the_permission_to_reach_it(mount):
    assert shell("mkdir -p a/b; cd a/b; echo x > f; chmod 0 ..; sleep 1; cat f; echo y > g; ls", mount.path) == "x\nf\ng\n"


def test_umask_gives_way_to_a_default_acl(mount, scratch):
    script = """mkdir d; setfacl -dm u:12345:rwx,o::rwx d; umask 077; touch f d/f; mkdir e d/e; mkfifo p d/p
                stat -c '%n %a' f e p d/*; getfacl -n d/f; chmod 640 d/f; getfacl -n d/f; setfacl -m u:7:rw f; stat -c %a f"""
    assert shell(script, mount.path) == shell(script, scratch)


def test_holes_and_fallocate(mount, scratch):
    def probe(top):
        fd = os.open(top / "sparse", os.O_CREAT | os.O_RDWR)
        os.pwrite(fd, b"x" * 65536, 1 << 20)
        run("fallocate", "--punch-hole", "-o", 1 << 20, "-l", 8192, top / "sparse")
        found = os.lseek(fd, 0, os.SEEK_DATA), os.lseek(fd, 0, os.SEEK_HOLE), os.pread(fd, 16384, 1 << 20), os.fstat(fd).st_blocks
        os.close(fd)
        return found

    assert probe(mount.path) == probe(scratch)


def test_data_in_a_mapping_is_not_taken_for_a_hole(mount):
    with open(mount.path / "file", "wb+") as file:
        file.truncate(1 << 22)
        with mmap.mmap(file.fileno(), 0) as mapping:
            mapping[1 << 21] = 1
            assert os.lseek(file.fileno(), 0, os.SEEK_DATA) <= 1 << 21


def test_a_mapping_made_through_an_appending_handle_lands_in_place(mount):
    (mount.path / "file").write_bytes(b"." * 8192)
    with open(mount.path / "file", "ab+") as file, mmap.mmap(file.fileno(), 0) as mapping:
        mapping[:3] = b"abc"
        mapping.flush()
    assert (mount.source / "file").read_bytes() == b"abc" + b"." * 8189


def test_direct_io(mount):
    shell("head -c 1M /dev/urandom > a; dd if=a of=b bs=64k iflag=direct oflag=direct,sync status=none; cmp a b", mount.path)
    assert (mount.source / "a").read_bytes() == (mount.source / "b").read_bytes()


@pytest.mark.concurrent
def test_more_lock_waiters_than_threads(mount):
    with open(mount.path / "lock", "w") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        waiters = [subprocess.Popen(["flock", mount.path / "lock", "true"]) for _ in range(80)]
        eventually(lambda: mount.status()["opens"] > 80)
        (mount.path / "other").write_text("the mount still answers")
        assert [waiter.poll() for waiter in waiters] == [None] * 80
    assert [waiter.wait(60) for waiter in waiters] == [0] * 80


def test_record_locks_exclude_other_processes(mount):
    attempt = [sys.executable, "-c", "import fcntl, sys; fcntl.lockf(open(sys.argv[1], 'r+'), fcntl.LOCK_EX | fcntl.LOCK_NB, 1, int(sys.argv[2]))"]
    with open(mount.path / "file", "w") as file:
        fcntl.lockf(file, fcntl.LOCK_EX, 10, 0)
        assert [run(*attempt, mount.path / "file", at, check=False).returncode for at in (5, 10)] == [1, 0]


def test_programs_and_sockets_in_the_mount(mount):
    assert shell("cp /bin/echo .; printf '#!./echo\\n' > s; chmod +x s; ./s ran", mount.path) == "./s ran\n"
    with socket.socket(socket.AF_UNIX) as server, socket.socket(socket.AF_UNIX) as client:
        server.bind(str(mount.path / "socket"))
        server.listen()
        client.connect(str(mount.path / "socket"))
    assert stat.S_ISSOCK((mount.source / "socket").stat().st_mode)


@pytest.mark.concurrent
def test_a_large_directory_that_changes_while_it_is_read(mount):
    lasting = set(make_files(mount.source / "d", 3000, size=0, prefix="keep"))
    doomed = make_files(mount.source / "d", 1000, size=0, prefix="doomed")
    seen = []
    with os.scandir(mount.path / "d") as entries:
        for entry in entries:
            seen.append(entry.name)
            if doomed:
                (mount.path / "d" / f"new{len(seen)}").touch()
                (mount.path / "d" / doomed.pop()).unlink()
    assert len(seen) == len(set(seen)) and lasting <= set(seen)


def test_many_more_files_than_descriptors(idle):
    shell("mkdir $(seq 1200); for d in $(seq 1200); do : > $d/1; : > $d/2; done", idle.source)
    idle.mount(prefix=["prlimit", "--nofile=1024:1024"])
    assert shell("find . -type f -exec cat {} + -print | wc -l", idle.path) == "2400\n"
    assert idle.status()["inodes"] > 3600
    shell("rm -r [0-9]*", idle.path)
    eventually(lambda: idle.descriptors() < 100)


def test_running_out_of_descriptors_refuses_only_opens(idle):
    names = make_files(idle.source, 300)
    idle.mount(prefix=["prlimit", "--nofile=256:256"])
    held = []
    with pytest.raises(OSError) as refusal:
        for name in names:
            held.append(os.open(idle.path / name, os.O_RDONLY))
    assert refusal.value.errno == errno.ENFILE and len(held) > 128
    assert (idle.path / names[-1]).stat().st_size == 3000
    for fd in held:
        os.close(fd)


def test_reading_updates_the_access_time_and_caching_does_not(idle, scratch):
    for top in (idle.source, scratch):
        (top / "file").write_text("data")
        os.utime(top / "file", (1000, 2000))
    idle.mount()
    augurfs("warm", idle.path / "file")
    (idle.path / "file").open().close()
    assert (idle.source / "file").stat().st_atime == 1000
    for top in (idle.path, scratch):
        (top / "file").read_text()
    assert idle.status()["cache"]["served_bytes"] == 4
    assert ((idle.source / "file").stat().st_atime > 1000) == ((scratch / "file").stat().st_atime > 1000)


@needs_root
def test_a_filesystem_nested_in_the_source(idle):
    inner = idle.source / "inner"
    inner.mkdir()
    run("mount", "-t", "tmpfs", "-o", "size=1M", "none", inner)
    try:
        idle.mount()
        with pytest.raises(OSError) as full:
            (idle.path / "inner/big").write_bytes(bytes(2 << 20))
        assert full.value.errno == errno.ENOSPC
        assert (idle.path / "inner/big").stat().st_ino == next(os.scandir(idle.path / "inner")).inode()
    finally:
        run("umount", "-l", inner)


def test_writes_through_an_appending_handle_that_do_not_simply_append(mount):
    rwf_noappend = 0x20
    data = b"".join(bytes([i]) * (1 << 20) for i in range(8))
    (mount.path / "data").write_bytes(data)
    shell("for i in 1 2 3 4; do dd if=data of=direct bs=8M oflag=direct,append conv=notrunc status=none; done", mount.path)
    assert (mount.source / "direct").read_bytes() == data * 4
    with open(mount.path / "file", "ab", buffering=0) as file:
        file.write(b"0123456789")
        try:
            os.pwritev(file.fileno(), [b"XX"], 2, rwf_noappend)
        except OSError:
            pytest.skip("RWF_NOAPPEND needs Linux 6.9")
    assert (mount.source / "file").read_bytes() == b"01XX456789"


def test_a_file_with_many_names_opens_through_a_symbolic_link(mount):
    assert shell("echo x > h; for i in $(seq 12); do ln h $i; done; ln -s h link; cat link; echo y > link; cat h", mount.path) == "x\ny\n"
