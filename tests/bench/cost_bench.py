"""What the mount costs where it cannot gain: work on a warm tree, large files, idling, and a million files."""

import argparse
import json
import os
import random
import statistics
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path

from peers import WAYS, Cost, View, viewed
from rig import AUGURFS, run

PARTS = ("tree", "io", "idle", "million")
Work = Callable[[View], Iterator[tuple[str, Cost]]]


def compare(title: str, folder: Path, rounds: int, work: Work) -> None:
    """Each way gets a new source in each round, and they take turns."""
    costs: dict[str, dict[str, list[Cost]]] = defaultdict(lambda: defaultdict(list))
    for _ in range(rounds):
        for way in WAYS:
            source = folder / "source"
            source.mkdir()
            with viewed(way, source) as view:
                for name, cost in work(view):
                    costs[name][way].append(cost)
            run("rm", "-r", source)
    print(f"\n| {title}: seconds (daemon CPU) | {' | '.join(WAYS)} | Gain over the better peer |\n|{'---|' * (len(WAYS) + 2)}")
    for name, by_way in costs.items():
        seconds = {way: statistics.median(cost.seconds for cost in by_way[way]) for way in WAYS}
        cpu = {way: statistics.median(cost.daemon_cpu for cost in by_way[way]) for way in WAYS}
        cells = [f"{seconds[way]:.2f}" + ("" if way == "ext4" else f" ({cpu[way]:.2f})") for way in WAYS]
        print(f"| {name} | {' | '.join(cells)} | {min(seconds['bindfs'], seconds['mergerfs']) / seconds['augurfs']:.2f}× |", flush=True)


def time_tree(folder: Path, rounds: int) -> None:
    archive, repository = folder / "boost.tar", folder / "repository"
    run("tar", "-C", "/usr/include", "-cf", archive, "boost")
    repository.mkdir()
    run("tar", "-C", repository, "-xf", archive)
    for command in (["init", "-q"], ["add", "."], ["-c", "user.name=Bench", "-c", "user.email=bench@example.invalid", "-c", "gc.auto=0", "commit", "-qm", "Add"], ["gc", "-q"]):
        run("git", "-C", repository, *command)

    def work(view: View) -> Iterator[tuple[str, Cost]]:
        yield "Unpacking Boost's headers", view.cost_of(lambda: run("tar", "-C", view.path, "-xf", archive))
        run("cp", "-a", repository / ".git", view.path)
        time.sleep(6)  # As people's trees are, it is left alone for a while.
        for turn in ("first", "again"):
            yield f"`ls -lR`, {turn}", view.cost_of(lambda: run("ls", "-lR", view.path / "boost"))
            time.sleep(1.1)
        run("git", "-C", view.path, "status", "--porcelain")  # It has to read every file once.
        time.sleep(1.1)
        yield "`git status`", view.cost_of(lambda: run("git", "-C", view.path, "status", "--porcelain"))
        yield "`rm -r`", view.cost_of(lambda: run("rm", "-r", view.path / "boost"))

    compare("A tree", folder, rounds, work)


def time_io(folder: Path, rounds: int) -> None:
    def work(view: View) -> Iterator[tuple[str, Cost]]:
        def fio(pattern: str, block: str) -> Cost:
            """The kernel's pages of the mount are dropped first, and those of the source stay."""
            os.sync()
            if view.daemons and (view.path / "file").exists():
                run("dd", f"if={view.path / 'file'}", "iflag=nocache", "count=0", "status=none")
            return view.cost_of(lambda: run("fio", "--name=bench", f"--filename={view.path / 'file'}", "--size=1G", f"--rw={pattern}", f"--bs={block}",
                                            "--ioengine=psync", "--invalidate=0", "--fallocate=none", "--randseed=1"))

        yield "Writing in sequence", fio("write", "1M")
        yield "Reading in sequence", fio("read", "1M")
        yield "Reading 4 KiB at random", fio("randread", "4k")
        yield "Writing 4 KiB at random", fio("randwrite", "4k")

    compare("1 GiB", folder, rounds, work)


def disk_bytes(view: View) -> int:
    lines = [line.split() for pid in view.daemons for line in Path(f"/proc/{pid}/io").read_text().splitlines()]
    return sum(int(count) for name, count in lines if name in ("read_bytes:", "write_bytes:"))


def time_idle(folder: Path) -> None:
    source = folder / "idle"
    run("cp", "-a", "/usr/include/linux", source)
    with viewed("augurfs", source, "--compress-after", "30d") as view:
        for _ in range(2):
            run("grep", "-rc", "struct", view.path)
        time.sleep(60)  # What that has left to save and pack is no part of idling.
        before = disk_bytes(view)
        cost = view.cost_of(lambda: time.sleep(60))
        print(f"\nIdle for a minute: {100 * cost.daemon_cpu / cost.seconds:.3f}% of a core, and {disk_bytes(view) - before} bytes of disk I/O", flush=True)


def time_million(folder: Path) -> None:
    """Every file is opened through the mount, so that both the kernel and the model know it."""
    source = folder / "million"
    source.mkdir()

    def name(number: int) -> str:
        return f"project-{number // 10_000}/module-{number // 100 % 100}/file-{number}.txt"

    def open_each(paths: list[str]) -> None:
        for path in paths:
            os.close(os.open(path, os.O_RDONLY))

    print("\n| Files known | Resident beyond the cache, MB | An open, µs | Mounting, s |\n|---|---|---|---|")
    made = 0
    for count in (100_000, 1_000_000):
        for number in range(made, count):
            if number % 100 == 0:
                (source / name(number)).parent.mkdir(parents=True)
            os.mknod(source / name(number))
        made = count
        with viewed("augurfs", source) as view:
            open_each([f"{view.path}/{name(number)}" for number in range(count)])
            sample = [f"{view.path}/{name(number)}" for number in random.Random(1).sample(range(count), 2000)]
            each = statistics.median(view.cost_of(lambda: open_each(sample)).seconds for _ in range(9)) / len(sample)
            resident = sum(int(Path(f"/proc/{pid}/statm").read_text().split()[1]) for pid in view.daemons) * os.sysconf("SC_PAGE_SIZE")
            cached = json.loads(run(AUGURFS, "status", view.path, "--json"))["cache"]["bytes"]
        start = time.perf_counter()
        with viewed("augurfs", source):
            mounting = time.perf_counter() - start
        print(f"| {count:,} | {(resident - cached) / 1e6:.0f} | {each * 1e6:.0f} | {mounting:.2f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; default: all")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}")
    with tempfile.TemporaryDirectory(prefix="augurfs-bench-") as name:
        folder = Path(name).resolve()
        parts: dict[str, Callable[[], None]] = {"tree": lambda: time_tree(folder, options.rounds), "io": lambda: time_io(folder, options.rounds),
                                                "idle": lambda: time_idle(folder), "million": lambda: time_million(folder)}
        for part in options.parts or PARTS:
            parts[part]()


if __name__ == "__main__":
    main()
