import os
import random
import shutil
import stat
import subprocess
import sys
import time

import pytest
from harness import AUGURFS, SETTLE, augurfs, eventually, make_files, needs_root, report, run, shell
from test_freshness import CHANGES


def make_secrets(directory, count, size=5000):
    """Files of random bytes, which are stored as they are and can be looked for in the region."""
    directory.mkdir(parents=True, exist_ok=True)
    files = {f"{directory.name}/s{i * 7919 % 10007}": os.urandom(size) for i in range(count)}
    for name, data in files.items():
        (directory.parent / name).write_bytes(data)
    time.sleep(SETTLE)
    return files


def use(mount, names, times=2, program="cat"):
    for _ in range(times):
        subprocess.run([program, *names], cwd=mount.path, stdout=subprocess.DEVNULL, check=True, timeout=60)


def pack(mount, names, *flags):
    """Leaves the files in the region, and in no cache of a new mount."""
    mount.mount(*flags)
    use(mount, names)
    augurfs("repack", mount.path)
    mount.remount(*flags)


def assert_reads(mount, files):
    assert [name for name, data in files.items() if (mount.path / name).read_bytes() != data] == []


@pytest.mark.any_user
@pytest.mark.concurrent
@pytest.mark.parametrize("flags", [[], ["--cache-size", "0"], ["--predictor", "none"]])
def test_files_are_served_from_the_region(idle, flags):
    files = make_secrets(idle.source / "d", 100) | make_secrets(idle.source / "big", 2, 700_000)
    pack(idle, files, *flags)
    assert idle.status()["hot"]["files"] == 102 and idle.explain(next(iter(files)))["hot"]
    assert run("cat", *files, cwd=idle.path).stdout == run("cat", *files, cwd=idle.source).stdout
    assert idle.status()["hot"]["hits"] == 102


def test_the_region_is_one_reserved_private_file_in_the_order_of_use(idle):
    one, two = make_secrets(idle.source / "one", 40), make_secrets(idle.source / "two", 40)
    idle.mount("--hot-size", "4M")
    for files in (two, one):
        use(idle, files)
    augurfs("repack", idle.path)
    st = (idle.state / "hot").stat()
    assert (st.st_size, stat.S_IMODE(st.st_mode)) == (4 << 20, 0o600) and st.st_blocks * 512 >= 4 << 20
    assert b"".join(one.values()) in idle.region() and b"".join(two.values()) in idle.region()


def test_directories_links_and_missing_names(idle):
    names = make_files(idle.source / "d", 300)
    (idle.source / "link").symlink_to("d/" + "./" * 50 + names[0])
    time.sleep(SETTLE)
    script = "ls -fi d; cat link; readlink link; test ! -e d/absent"
    expected = shell(script, idle.source)
    idle.mount()
    assert shell(script, idle.path) == expected
    augurfs("repack", idle.path)
    idle.remount()
    assert idle.explain("d")["hot"]
    assert shell(script, idle.path) == expected
    assert idle.status()["hot"]["directory_hits"] >= 2
    idle.unmount()

    times = (idle.source / "d").stat()
    (idle.source / "d/absent").touch()
    os.utime(idle.source / "d", ns=(times.st_atime_ns, times.st_mtime_ns))
    shell(f"ln -sfn d/{names[1]} link", idle.source)
    idle.mount()
    script = script.replace("! ", "")
    assert shell(script, idle.path) == shell(script, idle.source)


def test_a_large_file_has_its_used_ranges_there(idle):
    data = os.urandom(20 << 20)
    (idle.source / "large").write_bytes(data)
    time.sleep(SETTLE)
    idle.mount()
    run(sys.executable, "-c", "f = open('large', 'rb'); f.seek(9 << 20); f.read(200000)", cwd=idle.path)
    eventually(lambda: idle.history("close"))
    augurfs("repack", idle.path)
    idle.remount()
    assert 200_000 <= idle.explain("large")["hot_bytes"] < 2 << 20
    with open(idle.path / "large", "rb") as file:
        assert os.pread(file.fileno(), 10, 9 << 20) == data[9 << 20 :][:10]
    hits = idle.status()["hot"]["hits"]
    run(sys.executable, "-c", "f = open('large', 'rb'); f.seek(2 << 20); f.read(1)", cwd=idle.path)
    eventually(lambda: len(idle.history("close")) == 3)
    assert 0 < report("repack", idle.path)["written_bytes"] < 200_000
    assert (idle.path / "large").read_bytes() == data and hits == 1


@pytest.mark.parametrize("where", ["unmounted", "beneath", "through"])
def test_a_changed_file_is_never_served_from_its_copy(idle, where):
    names = [name for i in range(len(CHANGES)) for name in make_secrets(idle.source / f"d{i}", 1)]
    pack(idle, names)
    assert idle.status()["hot"]["files"] == len(names)
    if where == "unmounted":
        idle.unmount()
    for change, name in zip(CHANGES, names):
        change((idle.path if where == "through" else idle.source) / name)
    if where == "unmounted":
        idle.mount()
    time.sleep(SETTLE)
    hits = idle.status()["hot"]["hits"]
    assert run("cat", *names, cwd=idle.path).stdout == run("cat", *names, cwd=idle.source).stdout
    assert idle.status()["hot"]["hits"] == hits


def test_packing_leaves_times_alone_and_rewrites_only_what_changed(idle):
    files = make_secrets(idle.source / "d", 50)
    pack(idle, files)
    first, second = list(files)[:2]
    os.utime(idle.source / first, (1000, 2000))
    os.utime(idle.source / "d", (1000, 2000))
    (idle.path / second).write_bytes(b"new")
    assert report("repack", idle.path)["written_files"] == 2
    assert [(idle.source / name).stat().st_atime for name in (first, "d")] == [1000, 1000]
    augurfs("repack", idle.path)
    before = idle.region()
    assert report("repack", idle.path)["written_files"] == 0 and idle.region() == before


def test_the_most_used_programs_keep_their_place(idle, scratch):
    uses = [2, 9, 2, 3, 14, 2, 2, 6, 3, 2]
    programs = [make_secrets(idle.source / f"p{i}", 40, 8000) for i in range(10)]
    idle.mount("--hot-size", "1400K")
    for i, files in enumerate(programs):
        use(idle, files, uses[i], shutil.copy("/bin/cat", scratch / f"program{i}"))
    augurfs("repack", idle.path)
    region = idle.region()
    held = [sum(data in region for data in files.values()) for files in programs]
    assert [held[i] for i in (4, 1, 7)] == [40] * 3 and [held[i] for i in (0, 2, 5, 6, 9)] == [0] * 5


def test_a_file_that_grows_in_a_full_region_moves_only_its_own_group(idle):
    groups = [make_secrets(idle.source / name, 40, 18_000) for name in "ab"]
    idle.mount("--hot-size", "1900K")
    for files in groups:
        use(idle, files)
    assert report("repack", idle.path)["files"] == 80
    (idle.path / next(iter(groups[1]))).write_bytes(os.urandom(50_000))
    assert report("repack", idle.path)["written_files"] <= 40
    assert report("repack", idle.path)["written_files"] == 0


def test_the_hottest_name_of_a_file_gets_its_copy(idle):
    [name] = make_secrets(idle.source / "z", 1, 30_000)
    os.link(idle.source / name, idle.source / "a")
    others = make_secrets(idle.source / "m", 1, 30_000)
    idle.mount("--hot-size", "64K")
    for names, times in ((["a"], 1), (others, 3), ([name], 9)):
        use(idle, names, times)
    assert report("repack", idle.path)["files"] == 1 and idle.explain(name)["hot"]


def test_a_short_mount_erases_what_was_deleted_before_it(idle):
    files = make_secrets(idle.source / "d", 2)
    pack(idle, files)
    idle.unmount()
    (idle.source / next(iter(files))).unlink()
    idle.mount()
    idle.unmount()
    assert [data in idle.region() for data in files.values()] == [False, True]


def test_a_region_stays_in_order_as_programs_come_and_go(idle):
    idle.mount("--hot-size", "1M")
    chooser = random.Random(1)
    for turn in range(6):
        files = make_secrets(idle.source / f"p{turn}", 40, chooser.randrange(4000, 9000))
        use(idle, files, 2 + 2 * turn)
        for name in chooser.sample(sorted(files), 10):
            files[name] = os.urandom(3000)
            (idle.source / name).write_bytes(files[name])
        augurfs("repack", idle.path)
        region = idle.region()
        # The packer leaves out up to this much of a group, sooner than rewrite the region to join up small gaps.
        left_out = [len(data) for data in files.values() if data not in region]
        assert sum(left_out) <= sum(map(len, files.values())) // 32, turn
        augurfs("evict", idle.path)
        assert_reads(idle, files)


@pytest.mark.concurrent
def test_it_is_built_when_idle_with_no_command(idle):
    files, scanned = make_secrets(idle.source / "d", 30), make_secrets(idle.source / "scanned", 30)
    idle.mount()
    use(idle, scanned, 1)
    use(idle, files)
    assert eventually(lambda: idle.status()["hot"]["files"], 60) == 30
    idle.remount()
    assert_reads(idle, files)
    assert idle.status()["hot"]["hits"] == 30


def test_it_waits_while_the_mount_is_busy(idle):
    files = make_secrets(idle.source / "d", 30)
    idle.mount()
    end = time.monotonic() + 7
    while time.monotonic() < end:
        use(idle, files)
    assert idle.status()["hot"]["written_bytes"] == 0


@pytest.mark.concurrent
def test_copies_of_deleted_files_are_erased(idle):
    files = make_secrets(idle.source / "d", 6) | make_secrets(idle.source / "e", 2)
    pack(idle, files)
    removed, replaced, overwritten, offline, beneath, kept, *with_directory = files

    def held():
        region = idle.region()
        return {name for name, data in files.items() if data[100:132] in region}

    assert held() == set(files)
    shell(f"rm {removed}; echo x > new; mv new {replaced}; echo y > {overwritten}", idle.path)
    eventually(lambda: held() == {offline, beneath, kept, *with_directory})
    idle.unmount()
    (idle.source / offline).unlink()
    idle.mount("--hot-size", "0")
    shell(f"rm -r {beneath} e", idle.source)
    eventually(lambda: held() == {kept}, 60)


def test_an_excluded_file_is_not_copied_and_an_old_copy_goes(idle):
    files = make_secrets(idle.source / "d", 3) | make_secrets(idle.source / ".ssh", 1)
    pack(idle, files)
    first, *_, key = files
    assert files[first] in idle.region() and files[key] not in idle.region()
    idle.remount("--exclude", first)
    assert not idle.explain(first)["hot"] and report("repack", idle.path)["files"] == 2
    assert files[first] not in idle.region()


def flip_data(region, files):
    bytes_ = bytearray(region.read_bytes())
    for data in list(files.values())[::3]:
        bytes_[bytes_.find(data) + 7] ^= 1
    region.write_bytes(bytes_)


def flip_index(region, files):
    with open(region, "r+b") as file:
        file.seek(60)
        file.write(b"\xff" * 8)


@pytest.mark.parametrize("damage", [flip_data, flip_index, lambda region, files: os.truncate(region, 1 << 20), lambda region, files: region.unlink(),
                                    lambda region, files: region.write_bytes(os.urandom(region.stat().st_size))])
def test_damage_costs_only_speed(idle, damage):
    files = make_secrets(idle.source / "d", 30)
    pack(idle, files)
    idle.unmount()
    damage(idle.state / "hot", files)
    idle.expected_warnings.append("hot region is damaged")
    idle.mount()
    assert_reads(idle, files)
    assert idle.status()["hot"]["hits"] <= 20 and report("repack", idle.path)["files"] == 30
    idle.remount()
    assert_reads(idle, files)
    assert idle.status()["hot"]["hits"] == 30


def test_a_kill_while_packing_costs_only_speed_and_leaves_no_stray_copy(idle):
    files = make_secrets(idle.source / "d", 150, 100_000)
    idle.mount()
    use(idle, files)
    idle.remount()
    idle.expected_warnings.append("hot region is damaged")
    for delay in (0.04, 0.06, 0.08, 0.11, 0.15, 0.2):
        for name in list(files)[::2]:
            os.utime(idle.source / name)
        with subprocess.Popen([AUGURFS, "repack", idle.path], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL):
            time.sleep(delay)
            idle.kill()
        idle.remount()
        assert_reads(idle, files)
    shell("rm -r d", idle.path)
    augurfs("repack", idle.path)
    assert not any(idle.region()[1 << 20 :].strip(b"\0"))


def test_sizes_and_turning_it_off(idle):
    files = make_secrets(idle.source / "d", 10)
    pack(idle, files)
    idle.remount("--hot-size", "0")
    assert_reads(idle, files)
    assert (idle.status()["hot"]["files"], idle.status()["hot"]["hits"]) == (0, 0)
    augurfs("repack", idle.path)
    assert not (idle.state / "hot").exists()
    idle.unmount()
    assert report("repack", idle.source, "--hot-size", "1M")["files"] == 10
    assert report("repack", idle.source)["written_files"] == 0
    idle.mount("--hot-size", "2M")
    assert len(idle.region()) == 2 << 20 and report("repack", idle.path)["files"] == 10


@needs_root
def test_state_on_another_device_and_the_default_size_of_a_small_one(idle, scratch):
    (scratch / "fast").mkdir()
    run("mount", "-t", "tmpfs", "-o", "size=64M,mode=700", "none", scratch / "fast")
    try:
        files = make_secrets(idle.source / "d", 20)
        pack(idle, files, "--state", scratch / "fast/state", "--hot-size", "4M")
        assert_reads(idle, files)
        assert idle.status()["hot"]["hits"] == 20 and not idle.state.exists()
        (idle.path / next(iter(files))).unlink()
        idle.unmount()
        assert next(iter(files.values())) not in (scratch / "fast/state/hot").read_bytes()
        assert report("repack", idle.source, "--state", scratch / "fast")["limit_bytes"] == 4 << 20
    finally:
        run("umount", "-l", scratch / "fast")


@needs_root
def test_permissions_are_those_of_the_source(idle):
    files = make_secrets(idle.source / "d", 2) | make_secrets(idle.source / "closed", 1)
    (idle.source / "closed").chmod(0o700)
    public, private, enclosed = files
    (idle.source / private).chmod(0o600)
    pack(idle, files, "-o", "allow_other")
    assert idle.status()["hot"]["files"] == 3
    allowed = [run("cat", name, cwd=idle.path, user=23456, check=False).returncode == 0 for name in files]
    assert allowed == [True, False, False]
