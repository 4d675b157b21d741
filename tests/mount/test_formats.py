"""What a release has stored opens whole. fixture_writer.py made the archives; test_commands.py opens the other fixtures."""

import ctypes
import json
import os
import shutil
import struct

import pytest
from cold import SUFFIX, compress, stored
from faults import ext4_on
from fixture_writer import BLOCK, DATA, FIXTURES, HOT_SIZE, LARGE_BLOCKS, NAMES, XATTR_TAR, block, facts, figures
from harness import assert_refused, augurfs, contents_of, eventually, needs_root, report, run
from test_view import data_in

XXH3 = ctypes.CDLL("libxxhash.so.0").XXH3_64bits
XXH3.restype, XXH3.argtypes = ctypes.c_uint64, [ctypes.c_char_p, ctypes.c_size_t]


def checksum(data, bits=32):
    return XXH3(data, len(data)) % (1 << bits)


def header(magic, version):
    start = magic + struct.pack("<I", version)
    return start + struct.pack("<I", checksum(start))


def unpack(mount, *flags):
    run(*XATTR_TAR, *flags, "--no-same-owner", "-xpf", FIXTURES / "cold-1.tar.xz", "-C", mount.source)


def overwrite(path, offset, data):
    with open(path, "r+b") as file:
        file.seek(offset)
        file.write(data)


@pytest.mark.parametrize("marks", [True, False])
def test_cold_files_of_the_first_format_open(idle, marks):
    unpack(idle, *([] if marks else ["--xattrs-exclude=user.augurfs.cold.*"]))
    assert len(os.listxattr(stored(idle, "large"))) == marks
    idle.mount("--hot-size", "0")
    assert sorted(os.listdir(idle.path)) == sorted([*NAMES, "large", "own", "sparse"])
    assert all((idle.path / name).read_bytes() == DATA for name in NAMES)
    assert (idle.path / "small").stat().st_mode & 0o777 == 0o640 and os.listxattr(idle.path / "small") == ["user.note"]
    assert (idle.path / f"own/small{SUFFIX}").read_bytes() == stored(idle, "small").read_bytes()
    with open(idle.path / "large", "rb") as file:
        assert os.fstat(file.fileno()).st_size == LARGE_BLOCKS * BLOCK
        for number in (0, 2047, 2048, 4095, 4096):
            assert os.pread(file.fileno(), BLOCK, number * BLOCK) == block(number)
    if marks:
        assert report("check", idle.path)["sound_cold_files"] == len(NAMES) + 2
    augurfs("restore", idle.path / "sparse")
    assert (idle.source / "sparse").read_bytes() == DATA.ljust(1 << 20, b"\0") and (idle.source / "sparse").stat().st_blocks < 512


def test_a_mark_of_the_first_format_stands_in_for_a_damaged_label(idle):
    unpack(idle)
    overwrite(stored(idle, "small"), 16, b"damage")
    idle.mount("--hot-size", "0")
    assert (idle.path / "small").read_bytes() == DATA


def test_names_labels_and_marks_are_written_as_the_manual_says(mounts):
    old, new = mounts(), mounts()
    unpack(old)
    for name in NAMES:
        (new.source / name).write_bytes(DATA)
    compress(new.source)
    written = [path.name for path in new.source.glob("*" + SUFFIX)]
    assert len(written) == len(NAMES) and f"{'é' * 113}~~{checksum(('é' * 127).encode(), 64):016x}{SUFFIX}" in written
    for path in [top / name for top in (old.source, new.source) for name in written]:
        start, st = path.read_bytes(), path.stat()
        size, blocks, check = struct.unpack_from("<QQI", start, 32)
        name = start[52 + 3 * 16 :].partition(b"\0")[0]
        assert (start[12:14], start[16:32], size, check) == (b"AF", header(b"AUGURCLD", 1), len(DATA), checksum(start[32:48] + name))
        stamp = checksum(b"%d %d %d" % (st.st_size, *divmod(st.st_mtime_ns, 10**9)))
        mark = f"user.augurfs.cold.1.{size:x}.{blocks:x}.{stamp:x}."
        assert f"{mark}{checksum((mark + path.name).encode()):x}" in os.listxattr(path)


@pytest.fixture
def disk(scratch):
    shutil.copy(FIXTURES / "disk-1.img.xz", scratch / "image.xz")
    run("unxz", scratch / "image.xz")
    with ext4_on(scratch / "image", scratch / "disk") as folder:
        yield folder, json.loads((folder / "shown.json").read_text())


@needs_root
def test_a_source_of_the_first_release_shows_as_it_did(disk, mounts, scratch):
    folder, shown = disk
    mount = mounts(folder=folder / "unmounted")
    augurfs("view", mount.source, "-o", scratch / "page.html")
    assert sum(opens for _, opens, _ in data_in(scratch / "page.html")["hits"]) == 600
    assert len([row for row in mount.history("open") if row["name"].startswith("used/f")]) == 600
    # Or what the other files hold could be learned from it again.
    for segment in mount.state.glob("history-*"):
        segment.unlink()
    mount.mount(*HOT_SIZE)
    assert figures(mount) == shown["figures"] and eventually(lambda: mount.status()["hot"]["files"])
    assert (mount.path / "used/f0").read_bytes() == contents_of("f0", 200) and mount.status()["hot"]["hits"] > 0
    assert mount.successors("used/f0")[0] == "used/f7919"
    assert facts(mount.path) == shown["facts"] and {"dir/file", f"linked/file{SUFFIX}"} <= set(shown["facts"])
    assert (mount.path / "dir/file").read_bytes() == DATA


@needs_root
def test_each_change_that_a_crash_of_the_first_release_interrupted_is_finished(disk, mounts):
    folder, shown = disk
    mount = mounts(folder=folder / "crashed")
    assert sorted(os.readlink(note).split()[3] for note in mount.state.glob("swap-*")) == list("effrtt")
    mount.mount(*HOT_SIZE)
    wanted = dict.fromkeys(shown["inodes"], DATA) | {"empty.emptied": b"", "replace.renamed": b"new\n", "birth.moving": b"born hot\n"}
    assert {path.name: (path / "file").read_bytes() for path in mount.path.iterdir()} == wanted
    assert {name: (mount.path / name / "file").stat().st_ino for name in shown["inodes"]} == shown["inodes"]
    assert all(len(os.listdir(mount.source / name)) == 1 for name in wanted) and not list(mount.state.glob("swap-*"))


def test_the_state_of_a_shared_source_keeps_its_name(idle):
    idle.mount("--shared")
    assert idle.state.name == f"source-{checksum(bytes(idle.source), 64):016x}"


def test_a_cold_file_from_a_newer_release_is_named_and_left_alone(idle):
    unpack(idle, "--xattrs-exclude=user.augurfs.cold.*", "--exclude=large*")
    overwrite(stored(idle, "small"), 16, header(b"AUGURCLD", 2))
    newer = stored(idle, "small").read_bytes()
    idle.mount("--hot-size", "0")
    assert f"small{SUFFIX}: it is a cold file whose label is damaged or from a newer release" in augurfs("restore", idle.path, check=False).stdout
    assert (idle.path / f"small{SUFFIX}").read_bytes() == newer


@pytest.mark.parametrize("name, magic", [("clock", b"AUGURCLK"), ("times-sorted", b"AUGURTIS"), ("swap-0123456789abcdef", None)])
def test_the_rest_of_the_state_of_a_newer_release_is_refused(idle, name, magic):
    idle.state.mkdir(mode=0o700)
    if magic:
        (idle.state / name).write_bytes(header(magic, 2))
    else:
        (idle.state / name).symlink_to(f"AUGURSWP 2 {checksum(b'2 anything'):x} anything")
    assert_refused(augurfs("mount", idle.source, idle.path, check=False), 1, "upgrade augurfs")
    assert os.listdir(idle.state) == [name]
