"""What the mount costs where it cannot gain: work on a warm tree, large files, idling, and a million files."""

import argparse
import json
import os
import random
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from meter import Sample, cpu_seconds, in_turn, measure, median, time_ratio, touch_memory
from options import add_parts, announced, chosen_parts, positive, scratch_folder
from peers import PEERS, WAYS, WRITEBACK, View, check_caches, view_of
from programs import AUGURFS, run
from tables import print_table

ROUNDS = {"tree": 3, "io": 3, "idle": 1, "million": 9}
MIB, BLOCK = 1 << 20, 4096


@dataclass(frozen=True)
class Place:
    """A view of a source that has a filesystem to itself."""

    view: View
    disk: Path

    def sync(self) -> None:
        run("sync", "--file-system", self.disk)


@dataclass(frozen=True)
class Step:
    """One that has no name is not timed. The pause comes first, once for all ways."""

    name: str | None
    work: Callable[[Place], object]
    pause: float = 0


@contextmanager
def new_place(way: str, folder: Path, inodes: int = 100_000) -> Iterator[Place]:
    """Not yet mounted. The ext4 is new, because what was lately deleted from one makes it slower to create files."""
    image, disk = folder / "image", folder / "disk"
    disk.mkdir(parents=True, exist_ok=True)
    run("truncate", "--size=16G", image)
    try:
        run("mkfs.ext4", "-qF", "-N", inodes, "-E", "lazy_itable_init=0,lazy_journal_init=0", image)
        run("mount", "-o", "loop", image, disk)
        try:
            (disk / "source").mkdir()
            yield Place(view_of(way, disk / "source", folder / "mountpoints"), disk)
        finally:
            run("umount", disk)
    finally:
        image.unlink()


def compare(title: str, folder: Path, ways: Sequence[str], rounds: int, steps: Sequence[Step], memory: int) -> None:
    """All ways are mounted at once, and take turns at each step, which takes up to `memory` bytes."""
    samples: dict[str, dict[str, list[Sample]]] = defaultdict(lambda: defaultdict(list))
    for turn in range(rounds):
        with ExitStack() as stack:
            places = [stack.enter_context(new_place(way, folder / str(number))) for number, way in enumerate(ways)]
            for place in places:
                stack.enter_context(place.view.mounted())
            for step in steps:
                time.sleep(step.pause)
                for place in in_turn(places, turn):
                    touch_memory(memory)
                    sample = measure(lambda: step.work(place), place.view.daemons())
                    place.sync()  # Or its writing would fall into another's time.
                    if step.name:
                        samples[step.name][place.view.way].append(sample)

    def cell(runs: Sequence[Sample]) -> str:
        return f"{median(runs):.2f} ({median(runs, 'daemon_cpu'):.2f}, {median(runs, 'machine_cpu'):.2f})"

    def gain(by_way: dict[str, list[Sample]]) -> str:
        gains = [time_ratio(by_way[peer], by_way["augurfs"]) for peer in PEERS if peer in ways and "augurfs" in ways]
        return f"{min(gains):.2f}×" if gains else ""

    print_table([f"{title}, seconds (daemon CPU, machine CPU)", *ways, "Gain over the better peer"],
                ([name, *(cell(by_way[way]) for way in ways), gain(by_way)] for name, by_way in samples.items()))


def tree_steps(folder: Path, headers: Path) -> list[Step]:
    archive, repository = folder / "headers.tar", folder / "headers.git"
    run("tar", "-C", headers.parent, "-cf", archive, headers.name)
    git = ["git", f"--git-dir={repository}", f"--work-tree={headers.parent}", "-c", "user.name=Bench", "-c", "user.email=bench@example.invalid",
           "-c", "gc.auto=0", "-c", "core.compression=0", "-c", "core.bigFileThreshold=1"]  # Which writes one pack, and no loose objects.
    run(*git, "init", "-q")
    run(*git, "add", headers)
    run(*git, "commit", "-qm", "Add the headers")
    run(*git, "config", "--unset", "core.worktree")

    def status(place: Place) -> None:
        if changes := run("git", "-C", place.view.path, "status", "--porcelain"):
            raise SystemExit(f"git finds changes in what {place.view.way} unpacked: {changes[:200]}")

    def listing(place: Place) -> None:
        run("ls", "-lR", place.view.path / headers.name)

    # The pauses are those of a person: a tree is left alone for a while, and short timeouts run out between commands.
    return [
        Step("Unpacking Boost's headers", lambda place: run("tar", "-C", place.view.path, "-xf", archive)),
        Step(None, lambda place: run("cp", "-a", repository, place.view.path / ".git")),
        Step("`ls -lR`, the first time", listing, pause=6),
        Step("`ls -lR` again", listing, pause=1.1),
        Step("`git status`, which reads every file", status, pause=1.1),
        Step("`git status` again", status, pause=1.1),
        Step("`rm -r`", lambda place: run("rm", "-r", place.view.path / headers.name), pause=1.1),
    ]


def io_steps(megabytes: int) -> list[Step]:
    size = megabytes * MIB
    in_sequence = range(0, size, MIB)
    at_random = random.Random(1).sample(range(0, size, BLOCK), size // BLOCK)

    def write(offsets: Sequence[int], length: int) -> Callable[[Place], None]:
        data = random.Random(2).randbytes(length)

        def work(place: Place) -> None:
            fd = os.open(place.view.path / "file", os.O_WRONLY | os.O_CREAT)
            written = sum(os.pwrite(fd, data, offset) for offset in offsets)
            os.close(fd)
            assert written == size

        return work

    def read(offsets: Sequence[int], length: int) -> Callable[[Place], None]:
        buffers = [bytearray(length)]

        def work(place: Place) -> None:
            fd = os.open(place.view.path / "file", os.O_RDONLY)
            got = sum(os.preadv(fd, buffers, offset) for offset in offsets)
            os.close(fd)
            assert got == size

        return work

    def drop_pages(place: Place) -> None:
        """Those of the mount, so that the daemon is what is timed. Those of the source stay."""
        if place.view.way != "ext4":
            run("dd", f"if={place.view.path / 'file'}", "iflag=nocache", "count=0", "status=none")

    return [
        Step("Writing in sequence", write(in_sequence, MIB)),
        Step(None, drop_pages),
        Step("Reading in sequence", read(in_sequence, MIB)),
        Step("Reading it again", read(in_sequence, MIB)),
        Step(None, drop_pages),
        Step("Reading 4 KiB at random", read(at_random, BLOCK)),
        Step(None, drop_pages),
        Step("Writing 4 KiB at random", write(at_random, BLOCK)),
    ]


def device_requests(place: Place) -> int:
    device = place.disk.stat().st_dev
    fields = Path(f"/sys/dev/block/{os.major(device)}:{os.minor(device)}/stat").read_text().split()
    return int(fields[0]) + int(fields[4])


def wakings(pids: Sequence[int]) -> int:
    return sum(int(path.read_text().split()[2]) for pid in pids for path in Path(f"/proc/{pid}/task").glob("*/schedstat"))


def time_idle(folder: Path, ways: Sequence[str], seconds: int) -> None:
    """All ways idle at once. augurfs has compression on, so that all of its background work is."""
    with ExitStack() as stack:
        places = [stack.enter_context(new_place(way, folder / str(number))) for number, way in enumerate(ways)]
        for place in places:
            run("cp", "-a", "/usr/include/linux", place.view.source)
            stack.enter_context(place.view.mounted("--compress-after", "30d"))
            for _ in range(2):
                run("grep", "-rc", "struct", place.view.path)
        daemons = [place.view.daemons() for place in places]
        time.sleep(seconds)  # What that has left to save and pack is no part of idling.
        for place in places:
            place.sync()

        def counters() -> list[tuple[float, int, int]]:
            return [(cpu_seconds(pids), wakings(pids), device_requests(place)) for place, pids in zip(places, daemons)]

        before = counters()
        time.sleep(seconds)
        print_table([f"Idle for {seconds} s", "Share of a core", "Threads woken", "Disk requests"],
                    ([way, f"{(new[0] - old[0]) / seconds:.4%}", str(new[1] - old[1]), str(new[2] - old[2])] for way, old, new in zip(ways, before, counters())))


def open_each(paths: Sequence[str]) -> None:
    for path in paths:
        os.close(os.open(path, os.O_RDONLY))


def make_files(source: Path, count: int) -> list[str]:
    paths = [f"{source}/project-{number // 10_000}/module-{number // 100 % 100}/file-{number}.txt" for number in range(count)]
    for path in paths[::100]:
        os.makedirs(os.path.dirname(path))
    for path in paths:
        os.mknod(path)
    return paths


def time_million(folder: Path, most: int, rounds: int) -> None:
    """A mount of that many files, and one of a tenth. Each file is opened through it, so that the kernel and the model know it."""
    with ExitStack() as stack:
        counts = (max(most // 10, 1), most)
        views, chosen = {}, {}
        for count in counts:
            place = stack.enter_context(new_place("augurfs", folder / str(count), inodes=count * 11 // 10 + 10_000))
            paths = make_files(place.view.source, count)
            place.sync()
            views[count] = stack.enter_context(place.view.mounted())
            measure(lambda: open_each(paths), place.view.daemons())
            chosen[count] = random.Random(1).choices(paths, k=2000)
        opens: dict[int, list[Sample]] = defaultdict(list)
        for turn in range(rounds):
            for count in in_turn(views, turn):
                opens[count].append(measure(lambda: open_each(chosen[count]), views[count].daemons()))

        def row(count: int) -> list[str]:
            view = views[count]
            status = json.loads(run(AUGURFS, "status", view.path, "--json"))
            resident = sum(int(Path(f"/proc/{pid}/statm").read_text().split()[1]) for pid in view.daemons()) * os.sysconf("SC_PAGE_SIZE")

            def mount_and_open() -> None:
                view.mount()
                open_each(chosen[count][:1])

            mounts = []
            for _ in range(3):
                view.unmount()
                mounts.append(measure(mount_and_open))
            each = (f"{1e6 * median(opens[count], field) / len(chosen[count]):.0f}" for field in ("seconds", "daemon_cpu"))
            return [f"{count:,}", f"{status['inodes']:,}", f"{status['known_files']:,}", f"{(resident - status['cache']['bytes']) / 1e6:.0f}", *each, f"{median(mounts):.2f}"]

        print_table(["Files opened", "Inodes held", "Paths in the model", "Resident beyond the cache, MB", "An open, µs", "Its daemon CPU, µs", "Mounting again, s"], map(row, views))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_parts(parser, list(ROUNDS))
    parser.add_argument("--rounds", type=positive, help="of the parts that name none; default: 3, and 9 for million")
    parser.add_argument("--only", action="append", choices=[*WAYS, WRITEBACK], metavar="WAY", help=f"any of {', '.join(WAYS)} and '{WRITEBACK}'; repeatable")
    parser.add_argument("--headers", type=Path, default=Path("/usr/include/boost"), metavar="DIR", help="for tree; default: %(default)s")
    parser.add_argument("--megabytes", type=positive, default=1024, help="for io; default: %(default)s")
    parser.add_argument("--seconds", type=positive, default=60, help="for idle, which first waits as long; default: %(default)s")
    parser.add_argument("--files", type=positive, default=1_000_000, help="for million; default: %(default)s")
    options = parser.parse_args()
    if not options.headers.is_dir():
        parser.error(f"{options.headers} is not a directory")
    ways = list(dict.fromkeys(options.only or WAYS))

    with scratch_folder() as folder:
        check_caches(folder)
        for part, rounds in chosen_parts(options.parts, {part: options.rounds or rounds for part, rounds in ROUNDS.items()}).items():
            with announced(part):
                if part == "tree":
                    compare("A warm tree", folder, ways, rounds, tree_steps(folder, options.headers.resolve()), 512 * MIB)
                elif part == "io":
                    compare(f"A file of {options.megabytes} MiB", folder, ways if options.only else [*WAYS, WRITEBACK], rounds, io_steps(options.megabytes), 5 * options.megabytes * MIB // 2)
                elif part == "idle":
                    time_idle(folder, ways, options.seconds)
                else:
                    time_million(folder, options.files, rounds)


if __name__ == "__main__":
    main()
