"""Cold files are smaller in the source, and the same through the mount."""

import concurrent.futures
import errno
import gzip
import mmap
import os
import shutil
import subprocess
import threading
import time

import pytest
import random_ops
from cold import SUFFIX, compress, look, stored, text
from harness import (AUGURFS, KERNEL_TIMEOUT, RENAME_EXCHANGE, RENAME_NOREPLACE, assert_refused, augurfs, eventually, needs_root, renameat2, report,
                     run, shell)

pytestmark = pytest.mark.any_user
DATA = text(300_000)
DAY = 86400


@pytest.fixture
def cold(mount):
    """With the cold file "file"."""
    (mount.path / "file").write_bytes(DATA)
    assert compress(mount.path)["files"] == 1
    return mount


def names(folder):
    return sorted(name for name in os.listdir(folder) if name != ".augurfs")


def test_nothing_shows_through_the_mount_or_across_remounts(either_mount):
    mount = either_mount
    (mount.path / "dir").mkdir()
    for i, name in enumerate(["plain", "dir/acl", "dir/readonly", "dir/xattr"]):
        (mount.path / name).write_bytes(text(50_000 + i, i))
    shell("setfacl -m u:12345:r dir/acl; chmod 444 dir/readonly; setfattr -n user.note -v kept dir/xattr; setfacl -dm u:4:rw dir; touch -d 2020-01-01 plain",
          mount.path)
    time.sleep(KERNEL_TIMEOUT)
    before, top = look(mount.path), os.stat(mount.path)

    def unchanged():
        now = os.stat(mount.path)
        return look(mount.path) == before and (now.st_mtime_ns, now.st_ctime_ns) == (top.st_mtime_ns, top.st_ctime_ns)

    assert compress(mount.path)["files"] == 4
    assert names(mount.beneath / "dir") == [name + SUFFIX for name in ("acl", "readonly", "xattr")]
    time.sleep(KERNEL_TIMEOUT)
    assert unchanged()
    mount.remount()
    assert unchanged() and mount.status()["cold"]["files"] == 4 and mount.explain("plain")["cold"]
    assert report("restore", mount.path)["files"] == 4
    mount.remount()
    assert unchanged() and mount.status()["cold"] | {"examined": 0} == {"files": 0, "saved_bytes": 0, "examined": 0}
    assert (mount.beneath / "dir/readonly").read_bytes() == text(50_002, 2) and os.listxattr(mount.beneath / "plain") == []


def test_git_make_and_rsync_see_no_change(mount, scratch):
    for i in range(5):
        (mount.path / f"{i}.txt").write_bytes(text(40_000, i))
    (mount.path / "Makefile").write_text("all: 0.txt 1.txt\n\tcat $^ > $@\n")
    shell("make -s; git init -q .; git add .; git -c user.name=t -c user.email=t@example.invalid commit -qm one; sleep 1; git status -s", mount.path)
    run("rsync", "-aHAX", f"{mount.path}/", scratch / "backup")
    assert compress(mount.path)["files"] >= 6
    mount.remount()
    # Unlike git status, this does not read a file again whose inode or change time differs.
    assert shell("git diff-files --name-only; make -q; git fsck 2>&1", mount.path) == ""
    assert run("rsync", "-aHAXin", "--delete", "--checksum", f"{mount.path}/", scratch / "backup").stdout == ""


def test_gunzip_recovers_the_bytes_and_the_name(cold, scratch):
    assert names(cold.source) == ["file" + SUFFIX]
    saved = cold.status()["cold"]["saved_bytes"]
    assert saved == 512 * ((cold.path / "file").stat().st_blocks - stored(cold, "file").stat().st_blocks) > len(DATA) / 2
    shutil.copy(stored(cold, "file"), scratch / "other.gz")
    assert run("gunzip", "-N", scratch / "other.gz").stderr == ""
    assert (scratch / "file").read_bytes() == DATA


@pytest.mark.parametrize("copy", ["cp -a", "cp -r", "cp -al"])
def test_they_stay_readable_in_a_copy_without_the_state(cold, mounts, copy):
    cold.unmount()
    other = mounts()
    shell(f"{copy} {cold.source}/file* .", other.source)
    other.mount()
    assert names(other.path) == ["file"] and (other.path / "file").read_bytes() == DATA
    eventually(lambda: other.status()["cold"]["files"] == 1)
    with open(other.path / "file", "ab") as file:
        file.write(b"more")
    assert (other.source / "file").read_bytes() == DATA + b"more" and gzip.decompress(stored(cold, "file").read_bytes()) == DATA


def test_the_commands_work_unmounted(idle):
    (idle.source / "file").write_bytes(DATA)
    inode = (idle.source / "file").stat().st_ino
    planned = compress(idle.source, "--dry-run")
    assert os.listdir(idle.source) == ["file"]
    assert compress(idle.source) == planned | {"dry_run": False} and planned["files"] == 1
    shutil.rmtree(idle.state)
    assert report("check", idle.source)["sound_cold_files"] == 1
    assert "made 1 files plain" in augurfs("restore", idle.source).stdout
    assert os.listdir(idle.source) == ["file"] and (idle.source / "file").stat().st_ino == inode and (idle.source / "file").read_bytes() == DATA
    assert_refused(augurfs("compress", idle.source, "--older-than", "soon", check=False), 2, "not an age")


def test_a_part_of_an_unmounted_source_is_compressed_with_its_state(mount):
    (mount.path / "dir").mkdir()
    for name in ("dir/file", "other"):
        (mount.path / name).write_bytes(DATA)
    before = look(mount.path)
    mount.unmount()
    assert compress(mount.source / "dir")["files"] == 1
    mount.mount()
    assert look(mount.path) == before


def test_the_mtime_of_a_directory_outlasts_a_change_of_its_mode_and_name(mount):
    (mount.path / "dir").mkdir()
    (mount.path / "dir/file").write_bytes(DATA)
    before = (mount.path / "dir").stat().st_mtime_ns
    for change in (lambda: (mount.path / "dir").chmod(0o700), lambda: shell("mv dir x; mv x dir", mount.path)):
        assert compress(mount.path)["files"] == report("restore", mount.path)["files"] == 1
        change()
        assert (mount.path / "dir").stat().st_mtime_ns == before


def test_what_is_left_alone(idle):
    for name in ("taken", "open", "open beneath", "mapped", "linked", "secret.key", "skipped.log", "hot", "setuid"):
        (idle.source / name).write_bytes(text(30_000))
    (idle.source / "tiny").write_bytes(text(4000))
    (idle.source / "noise").write_bytes(os.urandom(30_000))
    (idle.source / "film").write_bytes(os.urandom(3_000_000))
    shell("ln linked link; chmod u+s setuid; truncate -s 1G hole; sleep 0.1", idle.source)
    idle.mount("--exclude", "*.log")
    (idle.path / "hot").read_bytes()
    augurfs("repack", idle.path)
    with open(idle.path / "mapped", "rb") as file:
        mapping = mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ)
    with mapping, open(idle.path / "open"), open(idle.source / "open beneath"):
        outcome = compress(idle.path)
    assert outcome["left"] == {"tiny": 2, "incompressible": 2, "in_use": 3, "hard_linked": 2, "excluded": 2, "hot": 1, "special": 1}
    assert [name for name in names(idle.source) if name.endswith(SUFFIX)] == ["taken" + SUFFIX]
    idle.remount("--hot-size", "0", "--predictor", "none")  # A file that is being prefetched is in use.
    outcome = compress(idle.path / "hot")
    assert outcome["files"] == 1, outcome


def test_the_choice_goes_by_age(idle):
    now = time.time()
    for name, read, written in (("old", 50, 60), ("read", 1, 60), ("written", 60, 1), ("used", 60, 60)):
        (idle.source / name).write_bytes(DATA)
        os.utime(idle.source / name, (now - read * DAY, now - written * DAY))
    idle.mount("--hot-size", "0")
    os.close(os.open(idle.path / "used", os.O_RDONLY | os.O_NOATIME))
    assert report("compress", idle.path)["left"] == {"recent": 3}
    assert stored(idle, "old").exists()


def test_they_are_compressed_unasked_and_made_plain_when_in_use_again(idle):
    for name in ("wanted", "backed up", "open beneath"):
        (idle.source / name).write_bytes(DATA)
        os.utime(idle.source / name, (0, 0))
    idle.mount("--compress-after", "4s", "--hot-size", "0")
    eventually(lambda: idle.status()["cold"]["files"] == 3)
    idle.remount("--hot-size", "0")
    before = (idle.path / "wanted").stat()
    with open(stored(idle, "open beneath")):
        for name in ["backed up"] + ["open beneath"] * 3 + ["wanted"] * 2:
            assert (idle.path / name).read_bytes() == DATA
        with open(idle.path / "wanted"):
            time.sleep(0.3)
        eventually(lambda: idle.status()["cold"]["files"] == 2)
        time.sleep(KERNEL_TIMEOUT)
        assert names(idle.source) == ["backed up" + SUFFIX, "open beneath" + SUFFIX, "wanted"]
    after = (idle.path / "wanted").stat()
    assert (after.st_ino, after.st_ctime_ns) == (before.st_ino, before.st_ctime_ns)


def test_a_shared_source_is_not_compressed(idle):
    (idle.source / "file").write_bytes(DATA)
    assert_refused(augurfs("mount", idle.source, idle.path, "--shared", "--compress-after", "1d", check=False), 1, "shared")
    idle.mount("--shared")
    assert_refused(augurfs("compress", idle.path, check=False), 1, "shared")


CHANGES = {
    "append": "echo more >> file",
    "overwrite": "echo new > file",
    "patch": "printf xx | dd of=file bs=1 seek=70000 conv=notrunc status=none",
    "shorten": "truncate -s 70001 file",
    "extend": "truncate -s 1M file",
    "allocate": "fallocate -l 500K file",
    "rename": "mkdir d; mv file d/moved",
    "replace": "echo new > other; mv other file",
    "link": "ln file link; echo more >> link",
    "chmod": "chmod 0 file; ls -l >/dev/null; mv file moved; chmod 640 moved",
    "closed directory": "chmod 555 .; echo more >> file; chmod 755 .",
    "unlink": "rm file",
    "copy": "cp file copy; cp --sparse=always file sparse",
    "write after unlink": "exec 3>>file 4<file; rm file; echo more >&3; cat <&4 > kept",
    "read across a write": "exec 3<file; head -c 100 <&3 >/dev/null; echo more >> file; cat <&3 > kept",
    "take the stored name": f"echo mine > file{SUFFIX}",
    "rename to the stored name": f"echo mine > other; mv other file{SUFFIX}",
    "directory of the stored name": f"mkdir file{SUFFIX}",
}


def test_each_change_works_as_on_a_plain_file(mount, scratch):
    for top in (scratch, mount.path):
        for case in CHANGES:
            (top / "cases" / case).mkdir(parents=True)
            (top / "cases" / case / "file").write_bytes(DATA)
    inode = (mount.path / "cases/append/file").stat().st_ino
    assert compress(mount.path)["files"] == len(CHANGES)
    for top in (scratch, mount.path):
        for case, script in CHANGES.items():
            shell(script, top / "cases" / case)
    assert random_ops.snapshot(mount.path / "cases") == random_ops.snapshot(scratch / "cases")
    assert (mount.source / "cases/append/file").stat().st_ino == inode and mount.status()["cold"]["files"] == 1


def test_attributes_change_without_inflating(cold):
    before = (cold.path / "file").stat()
    time.sleep(0.02)
    shell("chmod 600 file; touch -d 2001-01-01 file; setfattr -n user.a -v b file", cold.path)
    cold.remount()
    after = (cold.path / "file").stat()
    assert after.st_ctime_ns > before.st_ctime_ns and after.st_mode & 0o777 == 0o600 and after.st_mtime < 1e9 and after.st_size == len(DATA)
    assert os.listxattr(cold.path / "file") == ["user.a"] and cold.explain("file")["cold"]


def test_renames_with_flags(cold):
    (cold.path / "other").write_text("other")
    with pytest.raises(FileExistsError):
        renameat2(cold.path / "other", cold.path / "file", RENAME_NOREPLACE)
    renameat2(cold.path / "other", cold.path / "file", RENAME_EXCHANGE)
    assert random_ops.snapshot(cold.source, skip=[".augurfs"]) == random_ops.snapshot(cold.path) and (cold.path / "other").read_bytes() == DATA


def test_a_large_file_is_read_and_mapped_anywhere_without_inflating_it(idle):
    block, blocks = text(1 << 16)[:512] * 128, 2100  # More than one member's index holds.
    with open(idle.source / "large", "wb") as file:
        for i in range(blocks):
            file.write(b"%08d" % i + block[8:])
    compress(idle.source)
    assert shell(f"gunzip -c large{SUFFIX} | wc -c", idle.source) == f"{blocks << 16}\n"
    idle.mount()
    with open(idle.path / "large", "rb") as file, mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as mapping:
        for i in (2099, 0, 2047, 2048, 1000):
            assert mapping[i << 16 : (i << 16) + 8] == b"%08d" % i
        assert os.pread(file.fileno(), 16, (2048 << 16) - 8) == block[-8:] + b"00002048"
    assert stored(idle, "large").exists()


def test_the_treemap_shows_them_under_their_names(cold, scratch):
    augurfs("view", cold.path, "-o", scratch / "page.html")
    page = (scratch / "page.html").read_text()
    assert '"file"' in page and SUFFIX not in page


def test_holes_come_back(mount):
    with open(mount.path / "sparse", "wb") as file:
        file.write(DATA)
        file.truncate(8 << 20)
    blocks = (mount.source / "sparse").stat().st_blocks
    assert compress(mount.path)["files"] == report("restore", mount.path)["files"] == 1
    assert (mount.source / "sparse").stat().st_blocks == blocks and (mount.path / "sparse").read_bytes() == DATA.ljust(8 << 20, b"\0")


@pytest.mark.parametrize("hot_size", ["0", "32M"])
def test_predicted_cold_files_are_inflated_ahead(idle, hot_size):
    files = [f"f{i}" for i in range(12)]
    for i, name in enumerate(files):
        (idle.source / name).write_bytes(text(20_000, i))
    idle.mount("--hot-size", "0")
    for _ in range(2):
        run("cat", *files, cwd=idle.path)
    assert compress(idle.path)["files"] == 12
    idle.remount("--hot-size", hot_size)
    assert report("repack", idle.path)["files"] == (0 if hot_size == "0" else 12)
    run("cat", files[0], cwd=idle.path)
    eventually(lambda: idle.explain(files[5])["cached"])
    assert (idle.path / files[5]).read_bytes() == text(20_000, 5) and idle.explain(files[5])["cold"]
    assert (idle.status()["hot"]["hits"] > 0) == (hot_size != "0")


def test_names_at_the_length_limit(mount):
    long_names = ["n" * length for length in (243, 244, 245, 255)] + ["n" * 254 + "m", "é" * 127, os.fsdecode(b"\xff" * 250)]
    for i, name in enumerate(long_names):
        (mount.path / name).write_bytes(text(20_000, i))
    assert compress(mount.path)["files"] == len(long_names)
    mount.remount()
    assert names(mount.path) == sorted(long_names)
    assert [(mount.path / name).read_bytes() for name in long_names] == [text(20_000, i) for i in range(len(long_names))]
    with pytest.raises(OSError) as refusal:
        (mount.path / ("n" * 256)).stat()
    assert refusal.value.errno == errno.ENAMETOOLONG
    augurfs("restore", mount.path)
    assert names(mount.source) == sorted(long_names)


@pytest.mark.parametrize("way", ["cp ../raw file.augurfs.gz", "cp ../raw x; mv x file.augurfs.gz", "cp ../raw x; chmod 444 x; ln x file.augurfs.gz; rm -f x"])
def test_a_users_copy_of_a_cold_file_is_their_own(cold, way):
    raw = stored(cold, "file").read_bytes()
    (cold.path / "raw").write_bytes(raw)
    (cold.path / "dir").mkdir()
    shell(way, cold.path / "dir")
    cold.remount()
    augurfs("restore", cold.path)
    assert names(cold.path / "dir") == ["file" + SUFFIX] and (cold.path / "dir" / f"file{SUFFIX}").read_bytes() == raw
    assert os.listxattr(cold.path / "dir" / f"file{SUFFIX}") == [] and not (cold.path / "dir/file").exists()


def test_lookalikes_beneath_the_mount_keep_their_names(cold):
    raw = stored(cold, "file").read_bytes()
    own = {"gzip" + SUFFIX: gzip.compress(DATA), "empty" + SUFFIX: b"", "renamed" + SUFFIX: raw, SUFFIX: raw, "file" + SUFFIX: raw, "file": b"plain"}
    (cold.source / "dir").mkdir()
    for name, contents in own.items():
        (cold.source / "dir" / name).write_bytes(contents)
    assert {path.name: path.read_bytes() for path in (cold.path / "dir").iterdir()} == own
    (cold.path / "dir/file").unlink()
    del own["file"]
    assert {path.name: path.read_bytes() for path in (cold.path / "dir").iterdir()} == own
    assert report("check", cold.path)["problems"] == 0
    with pytest.raises(OSError):
        os.setxattr(cold.path / "dir" / f"gzip{SUFFIX}", os.listxattr(stored(cold, "file"))[0], b"")


def test_changes_to_them_beneath_the_mount_show(cold):
    with open(cold.path / "file", "rb") as reader:
        stored(cold, "file").rename(cold.source / "raw.gz")
        assert gzip.decompress((cold.path / "raw.gz").read_bytes()) == DATA == reader.read()
    with pytest.raises(FileNotFoundError):
        open(cold.path / "file")
    shell(f"mv raw.gz file{SUFFIX}", cold.source)
    assert (cold.path / "file").read_bytes() == DATA
    shell(f"gunzip -N file{SUFFIX}; echo more >> file", cold.source)
    assert (cold.path / "file").read_bytes() == DATA + b"more\n"


@pytest.mark.parametrize("where", ["label", "index", "data", "cut", "emptied"])
def test_damage_gives_eio_for_that_file_alone_and_check_names_it(cold, where):
    (cold.path / "sound").write_bytes(DATA)
    compress(cold.path)
    cold.unmount()
    raw = bytearray(stored(cold, "file").read_bytes())
    if where in ("cut", "emptied"):
        del raw[len(raw) // 2 if where == "cut" else 0 :]
    else:
        raw[{"label": 33, "index": 54, "data": len(raw) // 2}[where]] ^= 4
    stored(cold, "file").write_bytes(raw)
    for command in ("check", "restore") if where != "label" else ("check",):
        result = augurfs(command, cold.source, check=False)
        assert result.returncode == 1 and f"{cold.source}/file: its cold file is damaged" in result.stdout and "sound:" not in result.stdout
    assert stored(cold, "file").read_bytes() == raw
    cold.mount()
    if where == "label":  # The mark says the same.
        assert (cold.path / "file").read_bytes() == DATA
    else:
        with pytest.raises(OSError) as failure:
            (cold.path / "file").read_bytes()
        assert failure.value.errno == errno.EIO
    assert (cold.path / "sound").read_bytes() == DATA and names(cold.path) == ["file", "sound"]
    (cold.path / "file").write_text("from the backup")
    assert (cold.source / "file").read_text() == "from the backup"


def test_check_finds_and_repairs_damaged_state(cold):
    (cold.path / "hot").write_bytes(DATA)
    (cold.path / "hot").read_bytes()
    time.sleep(0.1)
    augurfs("repack", cold.path)
    cold.unmount()
    assert report("check", cold.source)["state"] == []
    damaged = ["attributes", "cold", "history-00000001", "hot", "model", "times"]
    for name in damaged:
        with open(cold.state / name, "r+b") as file:
            file.seek(26)
            file.write(b"damage")
    result = augurfs("check", cold.source, check=False)
    assert result.returncode == 1 and sorted(line.split()[1][:-1] for line in result.stdout.splitlines()[:-1]) == [name.partition("-")[0] for name in damaged]
    assert all(problem["repaired"] for problem in report("check", cold.source, "--repair")["state"])
    assert report("check", cold.source)["state"] == []


@needs_root
def test_other_users_keep_their_files_and_gain_nothing(idle):
    for name in ("theirs", "roots"):
        (idle.source / name).write_bytes(DATA)
        (idle.source / name).chmod(0o600)
    os.chown(idle.source / "theirs", 23456, 23457)
    idle.mount("-o", "allow_other")
    assert compress(idle.path)["files"] == 2
    assert (stored(idle, "theirs").stat().st_uid, stored(idle, "roots").stat().st_mode & 0o7777) == (23456, 0o600)
    result = run("bash", "-c", "echo more >> theirs; wc -c < theirs; cat roots", cwd=idle.path, user=23456, group=23457, check=False)
    assert result.stdout == f"{len(DATA) + 5}\n" and "Permission denied" in result.stderr
    assert (idle.source / "theirs").stat().st_uid == 23456


def test_a_listing_in_progress_has_each_name_once(mount):
    files = [f"a-long-enough-name-to-need-several-batches-{'x' * 150}{i}" for i in range(400)]
    for name in files:
        (mount.source / name).write_bytes(b"x" * 9000)
    for change in (lambda: compress(mount.path), lambda: report("restore", mount.path)):
        with os.scandir(mount.path) as entries:
            first = next(entries).name
            assert change()["files"] == len(files)
            assert sorted([first, *(entry.name for entry in entries)]) == sorted(files)


@pytest.mark.concurrent
def test_random_operations_match_while_files_are_compressed_beneath(idle, scratch, monkeypatch):
    monkeypatch.setattr(random_ops.Side, "data", staticmethod(lambda r, size: bytes([r.randrange(256)]) * size))
    idle.mount("--hot-size", "0")
    done = threading.Event()

    def keep_compressing():
        files = 0
        while not done.is_set():
            files += compress(idle.path)["files"]
        return files

    def work(seed):
        for top in (scratch, idle.path):
            (top / f"t{seed}").mkdir()
        random_ops.compare(scratch / f"t{seed}", idle.path / f"t{seed}", seed, 2000, lambda step: step % 100 or time.sleep(0.15), closes_every=100)
        assert random_ops.snapshot(idle.path / f"t{seed}") == random_ops.snapshot(scratch / f"t{seed}")

    with concurrent.futures.ThreadPoolExecutor(5) as pool:
        compressed = pool.submit(keep_compressing)
        try:
            list(pool.map(work, range(4)))
        finally:
            done.set()
        assert compressed.result() >= 10
    idle.unmount()
    run(AUGURFS, "restore", idle.source, check=os.geteuid() == 0)
    for seed in range(4):
        assert random_ops.snapshot(idle.source / f"t{seed}") == random_ops.snapshot(scratch / f"t{seed}")


@pytest.mark.concurrent
def test_readers_and_writers_race_with_compression(mount):
    (mount.path / "log").write_bytes(DATA)
    (mount.path / "book").write_bytes(DATA)
    inodes = [(mount.path / name).stat().st_ino for name in ("log", "book")]
    loop = f"for i in $(seq 12); do {AUGURFS} compress . --older-than 0s; {AUGURFS} restore .; done"
    lines = 0
    with subprocess.Popen(["bash", "-ec", loop], cwd=mount.path, stdout=subprocess.DEVNULL) as changer:
        while changer.poll() is None:
            with open(mount.path / "log", "ab") as log:
                log.write(b"%d\n" % lines)
            lines += 1
            assert (mount.path / "book").read_bytes() == DATA and names(mount.path) == ["book", "log"]
            assert [(mount.path / name).stat().st_ino for name in ("log", "book")] == inodes
            time.sleep(0.01 * (lines % 12))
    assert changer.returncode == 0 and (mount.path / "log").read_bytes() == DATA + b"".join(b"%d\n" % i for i in range(lines))


def test_truncating_cuts_no_cold_file_whose_directory_was_moved_beneath(mount):
    (mount.path / "a").mkdir()
    (mount.path / "a/file").write_bytes(DATA)
    assert compress(mount.path)["files"] == 1
    (mount.path / "a/file").stat()
    shell("mv a old; mkdir a; echo new > a/file", mount.source)
    os.truncate(mount.path / "a/file", 0)
    assert [(mount.path / name).read_bytes() for name in ("a/file", "old/file")] == [b"", DATA]


@pytest.mark.parametrize("change", ["write", "truncate"])
def test_a_change_of_a_cold_file_never_lands_in_its_snapshot(cold, change):
    with open(cold.path / "file", "ab", buffering=0) as file:
        shell(f"mkdir snap; ln file{SUFFIX} snap", cold.source)
        (cold.path / "snap/file").stat()
        if change == "truncate":
            os.truncate(cold.path / "file", 10)
        for _ in range(2):
            with pytest.raises(OSError) as refused:
                file.write(b"more")
            assert refused.value.errno == errno.ESTALE
    assert (cold.path / "snap/file").read_bytes() == DATA and (cold.path / "file").read_bytes() == DATA[:10 if change == "truncate" else None]


@pytest.mark.parametrize("copy", ["cp", "cp -a"])
def test_a_backup_that_is_copied_over_a_cold_file_is_read(cold, copy):
    run("cp", "-a", stored(cold, "file"), cold.folder / "backup")
    (cold.path / "file").write_bytes(text(100_000, 1))
    assert compress(cold.path)["files"] == 1
    cold.unmount()
    shell(f"{copy} {cold.folder}/backup {stored(cold, 'file')}", cold.folder)
    cold.mount()
    assert (cold.path / "file").stat().st_size == len(DATA) and (cold.path / "file").read_bytes() == DATA
