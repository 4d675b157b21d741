"""One round of each kind of fault. Each begins and ends with a mount that has been verified.

A round is given the most faults that it may cause, and its turn among those of its kind. It returns how many it caused.
"""

import contextlib
import errno
import os
import shutil
import signal
import time

from .model import Violation, allow_revenants
from .plain import PlainRig
from .rig import BALLAST, LIBRARY, Rig, wait_for

DEAD = (errno.ENOTCONN, errno.ECONNABORTED, errno.EIO)
BIRTH_POINTS = [f"birth.{step}" for step in ("registered", "created", "dying", "moving", "copied", "moved")]
FREEZE_POINTS = [f"freeze.{step}" for step in ("written", "prepared", "linked", "aside", "emptied", "refilled")]
THAW_POINTS = [f"thaw.{step}" for step in ("copied", "aside", "refilled", "named")]
HOT_POINTS = ["pack.written", "pack.erasing"]
POINTS = [*BIRTH_POINTS, *FREEZE_POINTS, *THAW_POINTS, *HOT_POINTS, "empty.emptied", "replace.renamed"]
RECOVERY_POINTS = ["birth.moving", "birth.copied", "birth.moved", "birth.dying", "freeze.emptied", "freeze.refilled"]


def await_moment(rig):
    """A random one, or now and then one between two steps of a change, which chance would seldom hit."""
    rig.work_for(rig.r.randrange(1, 25))
    rig.count_features()
    if rig.r.random() < 0.4:
        for point in rig.r.sample(POINTS, 3):
            rig.arm(point)
        rig.counts["aimed"] += wait_for(rig.has_reached_point, None, 0.3)
    time.sleep(rig.r.random() * 0.02)


def kill_everything(rig):
    rig.weather.begin(*DEAD)
    if (status := rig.kill()) != -signal.SIGKILL:
        raise Violation(f"the daemon had ended by itself, with status {status}")
    rig.stop_work()
    rig.clear_mount()


def interrupt_start(rig):
    """Kills a new mount while it starts or recovers."""
    aimed = rig.r.random() < 0.6
    if aimed:
        for point in rig.r.sample(RECOVERY_POINTS, 2):
            rig.arm(point)
    rig.launch()
    wait_for(rig.has_reached_point, None, rig.start_time * (1.5 if aimed else rig.r.random()))
    rig.counts["aimed"] += rig.has_reached_point()
    rig.kill()
    rig.clear_mount()


def remount_now_and_then(rig):
    if rig.r.random() < 0.15:
        rig.verify_at_rest()
        rig.mount()


def kills(rig, most, _turn):
    """Of everything. Every write that has returned must be there after the next mount."""
    rig.start_work()
    await_moment(rig)
    kill_everything(rig)
    count = 1
    if rig.r.random() < 0.2:
        rig.verify_without_state()
    while count < most and rig.r.random() < 0.35:
        interrupt_start(rig)
        count += 1
    rig.mount()
    rig.verify()
    remount_now_and_then(rig)
    return count


def crashes(rig, most, _turn):
    """Of the serving process alone. The workers go on, with the files that they have open."""
    rig.start_work()
    count = 0
    # The supervisor gives up after five quick deaths in a row.
    while count < min(most, 4):
        await_moment(rig)
        rig.weather.begin(errno.EIO, errno.ESTALE)
        rig.kill_server()
        count += 1
        if count < min(most, 4) and rig.r.random() < 0.3:
            wait_for(rig.has_reached_point, None, rig.start_time * rig.r.random())
            rig.weather.handles_may_be_lost = rig.apart
            rig.kill_server()
            count += 1
        rig.disarm()
        os.statvfs(rig.path)
        rig.weather.end()
    rig.work_for(10)
    rig.stop_work()
    rig.verify()
    rig.verify_at_rest()
    rig.mount()
    return count


def power_cuts(rig, _most, _turn):
    syncs_all = rig.r.random() < 0.3
    rig.sync_disks()
    rig.start_work(syncs_all)
    await_moment(rig)
    rig.work_for(0 if rig.has_reached_point() else 1)
    rig.disks.ask("cut_power", rig.r.randrange(1, 60))
    wait_for(rig.disks.power_is_cut, None, 0.2)
    rig.disks.ask("cut_power")
    kill_everything(rig)
    while True:
        rig.unmount_disks()
        rig.disks.ask("power_on")
        if rig.r.random() < 0.3:
            rig.fsck(may_repair=False)
        rig.mount_disks()
        rig.clear_stale_tails()
        # sync(1) does not reach the daemon, and leaves a newborn in the state folder.
        if not syncs_all:
            rig.remove_recovered(rig.source)
            rig.verify_without_state()
        if rig.r.random() < 0.75:
            break
        # Another, during the recovery.
        rig.disks.ask("cut_power", rig.r.randrange(1, 12))
        rig.mount()
        rig.disks.ask("cut_power")
        rig.kill()
        rig.clear_mount()
    rig.mount()
    rig.verify(durable=True)
    remount_now_and_then(rig)
    return 1


def fill(folder, what):
    """Takes every block or every inode, also those that come free meanwhile."""
    with contextlib.suppress(FileExistsError):
        folder.mkdir()
    try:
        if what == "inodes":
            for i in range(len(os.listdir(folder)), 1 << 20):
                os.close(os.open(folder / str(i), os.O_CREAT))
        with open(folder / "blocks", "ab", buffering=0) as file:
            for size in (16 << 20, 1 << 20, 1 << 16, 1 << 12):
                with contextlib.suppress(OSError):
                    while True:
                        os.posix_fallocate(file.fileno(), os.fstat(file.fileno()).st_size, size)
    except OSError as error:
        if error.errno != errno.ENOSPC:
            raise


def full_disks(rig, _most, turn):
    cases = [(what, when, disk) for what in ("blocks", "inodes") for when in ("mid-run", "first mount", "mount") for disk in rig.disk_names]
    what, when, disk = cases[turn % len(cases)]
    rig.doing = f"no {what} left for the {disk}, at {when}"
    ballast = (rig.source if disk == "source" else rig.state.parent) / BALLAST
    rig.verify_at_rest()
    ballast.mkdir()
    # A full disk beneath the state alone is nothing that programs should notice.
    errors = [errno.ENOSPC] if disk == "source" else []
    if when == "first mount":
        rig.remove_state()
    if when != "mid-run":
        fill(ballast, what)
    rig.mount(over_itself=False)
    rig.weather.begin(*errors)
    rig.start_work()
    rig.work_for(20)
    for _ in range(4):
        fill(ballast, what)
        rig.work_for(15)
    rig.stop_work()
    if rig.r.random() < 0.3:
        # What cannot be recovered for want of room has to be as soon as there is some.
        rig.kill()
        rig.clear_mount()
        fill(ballast, what)
        rig.mount(over_itself=False)
    shutil.rmtree(rig.path / BALLAST if disk == "source" else ballast)
    wait_for(lambda: (space := os.statvfs(ballast.parent)).f_bavail * space.f_frsize > 100 << 20 and space.f_favail > 500, "the space to come free")
    wait_for(lambda: not (born := rig.state / "born").exists() or not os.listdir(born), "the newborns to move")
    rig.verify()
    rig.start_work()
    rig.work_for(15)
    rig.stop_work()
    rig.verify()
    rig.verify_at_rest()
    rig.mount()
    return 1


def restart_disks(rig, *options, fsck=False):
    rig.unmount_disks()
    if fsck:
        rig.fsck(may_repair=True)
    rig.mount_disks(*options)
    if fsck:
        rig.clear_stale_tails()


def read_only_sources(rig, _most, turn):
    when = ["the start", "mid-run", "the first mount"][turn % 3]
    rig.doing = f"read-only from {when}"
    if when == "mid-run":
        rig.sync_disks()
        rig.start_work()
        rig.work_for(rig.r.randrange(10, 40))
        rig.weather.begin(errno.EROFS, errno.EIO)
        rig.weather.writes_may_be_undone = True
        # As after an error. No filesystem can be remounted read-only while a file is open for writing.
        rig.abort_source()
    else:
        rig.verify_at_rest()
        if when == "the first mount":
            rig.remove_state()
        restart_disks(rig, "ro")
        rig.mount()
        rig.weather.begin(errno.EROFS)
        rig.start_work()
    rig.work_for(30)
    reader = rig.workers[-1]
    rig.stop_work()
    if reader.failures:
        raise Violation("a file of a read-only source could not be read")
    with contextlib.suppress(OSError):
        (rig.path / "new").touch()
        raise Violation("a file was made on a read-only source")
    if when != "mid-run":
        rig.verify()
    rig.unmount(may_fail=when == "mid-run")
    restart_disks(rig, fsck=when == "mid-run")
    rig.mount()
    rig.verify(durable=when == "mid-run")
    return 1


def io_errors(rig, _most, turn):
    cases = [(disk, what) for what in ("data", "read", "write") for disk in rig.disk_names]
    disk, what = cases[turn % len(cases)]
    chance = rig.r.choice([0.1, 0.4, 1])
    rig.doing = f"{what} errors on the {disk}, with a chance of {chance}"
    # Nothing is read from a disk whose every block is cached.
    rig.verify_at_rest()
    restart_disks(rig)
    early = what == "read" and rig.r.random() < 0.5
    rig.mount()
    # ext4 takes a group whose bitmap of inodes it cannot read for full.
    rig.weather.begin(errno.EIO, errno.EROFS, *([errno.ENOSPC] if what == "read" else []))
    rig.weather.writes_may_be_undone = what != "read"
    if early:
        rig.disks.ask("fail", disk, what, min(chance, 0.4))
    rig.start_work()
    rig.work_for(rig.r.randrange(1, 5 if what == "read" else 30))
    rig.disks.ask("fail", disk, what, chance)
    rig.work_for(40)
    rig.disks.ask("fail", disk, None, 0)
    rig.counts["injected"] += rig.disks.ask("take_error_count")
    rig.work_for(20)
    rig.stop_work()
    rig.unmount(may_fail=True)
    restart_disks(rig, fsck=True)
    rig.mount()
    if disk == "state" and what == "write":
        # The state's disk could not take the removal of a newborn that had died or moved.
        allow_revenants(rig.model)
    rig.verify(durable=True, repair=True)
    return 1


STATE_FILES = ["hot", "history-*", "model", "habits", "hits", "attributes", "times", "cold", "births", "swap-*", "hot, while mounted"]
# Their number shares no factor with that of the files, so each pair has its turn.
HARMS = ["version flipped", "truncated", "bit flipped", "missing"]


def harm(path, how, r):
    if how == "missing":
        return path.unlink()
    is_link = path.is_symlink()
    data = bytearray(os.fsencode(os.readlink(path)) if is_link else path.read_bytes())
    # The hot region and the register are mostly zeros that nothing reads.
    in_use = [i for i in r.choices(range(len(data)), k=2000) if data[i]] + [0]
    at = (9 if is_link else r.randrange(8, 12)) if how == "version flipped" else r.choice([in_use[0], r.randrange(min(64, len(data)))])
    if how == "truncated":
        del data[max(at, is_link):]
    else:
        data[at] = data[at] ^ 1 << r.randrange(1, 4 if how == "version flipped" else 8) or 1
    if is_link:
        path.unlink()
        return os.symlink(bytes(data), path)
    with open(path, "r+b") as file:
        file.write(data)
        file.truncate()


def kill_in_a_swap(rig):
    point = rig.r.choice(FREEZE_POINTS[2:] + THAW_POINTS)
    rig.doing += f", at {point}"
    # No file that has been read is sure to be left out of the hot region.
    for _ in range(2):
        rig.add_file()
        if point in THAW_POINTS:
            rig.augurfs("compress", rig.path, "--older-than", "0s")
    rig.arm(point)
    command = ("restore", rig.path) if point in THAW_POINTS else ("compress", rig.path, "--older-than", "0s")
    with rig.in_background(*command):
        wait_for(rig.has_reached_point, point)
        rig.kill()
    rig.clear_mount()


def damaged_state(rig, _most, turn):
    name, how = STATE_FILES[turn % len(STATE_FILES)], HARMS[turn % len(HARMS)]
    rig.doing = f"{name}: {how}"
    if name in ("hot, while mounted", "births"):
        rig.unmount()
        rig.mount(over_itself=False, born_hot="always")
    rig.start_work()
    rig.work_for(15)
    if name == "hot, while mounted":
        rig.augurfs("repack", rig.path)
        harm(rig.state / "hot", how, rig.r)
        rig.augurfs("evict", rig.path / LIBRARY)
        rig.work_for(40)
    if name == "births":
        rig.arm("birth.moving")
        wait_for(rig.has_reached_point, "a birth")
        kill_everything(rig)
    else:
        rig.stop_work()
    if name == "swap-*":
        rig.verify()
        kill_in_a_swap(rig)
    elif name in ("cold", "times"):
        rig.add_file()
        rig.augurfs("compress", rig.path, "--older-than", "0s")
    if name != "hot, while mounted":
        if rig.daemon:
            rig.unmount()
        paths = sorted(rig.state.glob(name))
        if not paths:
            raise Violation(f"there is no {name} to damage")
        for path in paths if name == "swap-*" else [rig.r.choice([paths[-1], rig.r.choice(paths)])]:
            harm(path, how, rig.r)
        rig.mount()
    # Without its record, a newborn is kept under another name.
    rig.verify(durable=name == "births", repair=True)
    rig.verify_at_rest()
    rig.mount()
    return 1


# With the number of faults in a whole campaign.
PARTS = {"kills": (kills, 600), "crashes": (crashes, 400), "power-cuts": (power_cuts, 200), "full-disks": (full_disks, 24),
         "read-only": (read_only_sources, 12), "io-errors": (io_errors, 48), "damage": (damaged_state, 88)}
# The parts whose faults are the disk's, and which so can be run without augurfs.
PLAIN_PARTS = ["power-cuts", "full-disks", "read-only", "io-errors"]


def run_part(name, count, binary, folder, apart, seed, counts, first_turn=0):
    """Adds what it did to `counts`. With no `binary`, it is the control."""
    with (Rig if binary else PlainRig)(binary, folder, apart, f"{seed} {name} {apart}", counts) as rig:
        rig.mount()
        rig.verify()
        turn = first_turn
        while count > 0:
            try:
                caused = PARTS[name][0](rig, count, turn)
            except Exception as error:
                error.add_note(f"in turn {turn} of {name}, seed {seed}: {rig.doing}")
                raise
            counts["faults"] += caused
            count, turn = count - caused, turn + 1
        rig.verify()
        rig.verify_at_rest()
