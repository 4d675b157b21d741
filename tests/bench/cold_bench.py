"""Measures cold files: the space that they save, how fast they are read, and launches that need them."""

import argparse
import collections
import gzip
import json
import os
import random
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from cold_launches import ColdLaunches, Way
from meter import time_ratio
from programs import AUGURFS, LAUNCHES, launch, run
from rig import Rig
from tables import Results, print_launches

PARTS = ("space", "reads", "launches")
BLOCK = 4096


def timed(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def files_in(top: Path) -> list[Path]:
    return [path for path in top.rglob("*") if path.is_file() and not path.is_symlink() and ".augurfs" not in path.parts]


def bytes_on_disk(top: Path) -> int:
    os.sync()
    return sum(path.stat().st_blocks * 512 for path in files_in(top))


def measure_space(folder: Path) -> None:
    tree = folder / "tree"
    launch("prepare", tree)
    before = bytes_on_disk(tree)
    ideal = 0
    for path in files_in(tree):
        taken = path.stat().st_blocks * 512
        # As gzip writes it, with the name. Files that would not shrink are left as they are.
        ideal += min(taken, -(-(len(gzip.compress(path.read_bytes(), 6)) + len(path.name) + 1) // BLOCK) * BLOCK) if taken > BLOCK else taken
    start = time.perf_counter()
    report = json.loads(run(AUGURFS, "compress", tree, "--older-than", "0s", "--json"))
    seconds = time.perf_counter() - start
    saved = before - bytes_on_disk(tree) - sum(path.stat().st_blocks * 512 for path in (tree / ".augurfs").iterdir())
    print(f"Of {before / 1e6:.0f} MB, gzip -6 on each file saves {(before - ideal) / 1e6:.0f} MB and augurfs {saved / 1e6:.0f} MB, "
          f"which is {saved / (before - ideal):.1%} of that; {report['files']} files took {seconds:.0f} s")


def measure_reads(folder: Path, megabytes: int) -> None:
    source = folder / "reads"
    source.mkdir()
    file = source / "headers.tar"
    subprocess.run(f"while tar c -C /usr include; do :; done 2>/dev/null | head -c {megabytes}M > {file}", shell=True, check=True)
    run(AUGURFS, "compress", source, "--older-than", "0s")
    (stored,) = source.glob("*.gz")
    mountpoint = folder / "mount"
    mountpoint.mkdir()

    def mounted(work: Callable[[Path], list[float]]) -> list[float]:
        run(AUGURFS, "mount", source, mountpoint, "--hot-size", "0", "--predictor", "none")
        try:
            return work(mountpoint / file.name)
        finally:
            run(AUGURFS, "unmount", mountpoint)

    def drain(*command: object) -> float:
        return timed(lambda: subprocess.run([str(word) for word in command], stdout=subprocess.DEVNULL, check=True))

    def random_reads(path: Path) -> list[float]:
        fd = os.open(path, os.O_RDONLY)
        pages = random.Random(1).sample(range(os.fstat(fd).st_size // BLOCK), 2000)
        times = [timed(lambda: os.pread(fd, BLOCK, page * BLOCK)) for page in pages]
        os.close(fd)
        return times

    pairs = [(drain("gzip", "-dc", stored), mounted(lambda path: [drain("dd", f"if={path}", "bs=128K", "status=none")])[0]) for _ in range(3)]
    by_gzip, by_mount = (statistics.median(times) for times in zip(*pairs))
    times = sorted(mounted(random_reads))
    print(f"{megabytes} MiB in sequence: gzip -dc {megabytes / by_gzip:.0f} MiB/s, the mount {megabytes / by_mount:.0f} MiB/s; "
          f"a random 4 KiB read: median {1e3 * statistics.median(times):.2f} ms, 99th percentile {1e3 * times[len(times) * 99 // 100]:.2f} ms")


def measure_launches(folder: Path, models: list[str], rounds: int) -> None:
    rig = Rig(folder)
    with rig.prepared():
        bench = ColdLaunches(rig, LAUNCHES)
        uses = collections.Counter(Path(row["path"]) for row in map(json.loads, run(AUGURFS, "trace", "export", rig.tree, "--format", "jsonl").splitlines()) if row["op"] == "open")
        files = sorted(uses)
        random.Random(1).shuffle(files)
        least_used = sorted(files, key=uses.__getitem__)[: len(files) // 2]
        tables = {model: dict(time_launches(bench, model, "plain", rounds)) for model in models}
        with rig.unmounting():
            rig.augurfs.mount("--hot-size", "0", "--predictor", "none")
            with ThreadPoolExecutor(3) as pool:
                compressed = sum(pool.map(lambda path: int(json.loads(run(AUGURFS, "compress", path, "--older-than", "0s", "--json"))["files"]), least_used))
        if not compressed:
            raise SystemExit("no file was compressed")
        print(f"\nOf the {len(least_used)} least used of {len(files)} files, {compressed} are large enough to be compressed.")
        for model, table in tables.items():
            table.update(time_launches(bench, model, "half cold", rounds))
            print_launches(f"Cold on `{model}`, with cold files", table, LAUNCHES, as_gain=True, device=True)
            ratio = statistics.geometric_mean(time_ratio(table["half cold"][name], table["plain"][name]) for name in LAUNCHES)
            print(f"\nHalf cold takes {ratio:.2f} times as long.")


def time_launches(bench: ColdLaunches, model: str, row: str, rounds: int) -> Results:
    bench.repack(model)
    return bench.time_launches(model, {row: Way(bench.rig.augurfs)}, LAUNCHES, rounds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; default: all")
    parser.add_argument("--megabytes", type=int, default=512, help="of the file that is read")
    parser.add_argument("--model", action="append", help="of the disk for the launches; default: hdd")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}")
    for part in options.parts or PARTS:
        with tempfile.TemporaryDirectory(prefix="augurfs-bench-") as name:
            folder = Path(name).resolve()
            if part == "space":
                measure_space(folder)
            elif part == "reads":
                measure_reads(folder, options.megabytes)
            else:
                measure_launches(folder, options.model or ["hdd"], options.rounds)


if __name__ == "__main__":
    main()
