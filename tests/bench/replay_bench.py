"""Trains on the first half of a trace, and replays the second on the modelled hard disk."""

import argparse
import csv
import io
import json
import statistics
import subprocess
import tempfile
from pathlib import Path
from typing import Any

from locality import shares_in_region
from meter import Sample
from programs import AUGURFS, HERE, TIMEOUT, run
from rig import Rig

PROJECT = HERE.parents[1]
SEER = PROJECT.parent / "shared" / "data" / "seer" / "opens.seer"
# The flags of the mount, if there is one.
WAYS: dict[str, tuple[str, ...] | None] = {"plain": None, "prefetch only": ("--hot-size", "0"), "prefetch and hot region": ()}
# Each round clones this project and compiles other files of it.
BUILDS = """
    round() { git clone -q "$0" "$1"; cd "$1"; shift; make -sj2 CXXFLAGS='-std=c++20 -I.' "$@"; git status -s; cd ..; }
    round first base/checksum.o base/result.o base/text.o base/units.o
    round second base/deflate.o base/directory.o base/fd.o base/thread.o"""


def record_builds(folder: Path) -> Path:
    (folder / "builds").mkdir()
    trace = folder / "builds.strace"
    subprocess.run(["strace", "-f", "-ttt", "-o", str(trace), "bash", "-ec", BUILDS, str(PROJECT)],
                   cwd=folder / "builds", check=True, stdout=subprocess.DEVNULL, timeout=TIMEOUT)
    return trace


def train(rig: Rig, trace: Path) -> None:
    run("rm", "-rf", rig.tree)
    run(AUGURFS, "snapshot", trace, rig.tree)
    with rig.unmounting():
        rig.augurfs.mount()
        run(AUGURFS, "replay", trace, rig.tree, "--to", 0.5)
        rig.slowdisk("model", "hdd")
        run(AUGURFS, "repack", rig.tree)
    rig.slowdisk("save")


def replay_cold(rig: Rig, trace: Path, flags: tuple[str, ...] | None) -> tuple[Sample, Any]:
    """Timed from the start of the mount, on the very blocks that training left."""
    reports = []

    def work() -> None:
        if flags is not None:
            rig.augurfs.mount(*flags)
        reports.append(json.loads(run(AUGURFS, "replay", trace, rig.tree, "--from", 0.5, "--json")))

    rig.slowdisk("restore")
    rig.slowdisk("model", "hdd")
    with rig.unmounting():
        return rig.measure(work), reports[0]


def print_replays(rig: Rig, trace: Path, rounds: int) -> None:
    results: dict[str, list[tuple[Sample, Any]]] = {way: [] for way in WAYS}
    for _ in range(rounds):
        for way, flags in WAYS.items():
            results[way].append(replay_cold(rig, trace, flags))
    plain = statistics.median(sample.seconds for sample, _ in results["plain"])
    operations = results["plain"][0][1]["operations"]
    print(f"\n| {trace.name}: {operations} operations on `hdd` | Seconds | Gain | Replay alone, s | Open p50, µs | Open p99, µs | Device reads | Seeks | Mismatches |\n|{'---|' * 9}")
    for way, runs in results.items():
        figures = [(sample.seconds, report["seconds"], report["open_latency_us"]["p50"], report["open_latency_us"]["p99"], sample.reads, sample.seeks, report["mismatches"]) for sample, report in runs]
        seconds, alone, *others = (statistics.median(column) for column in zip(*figures))
        print(f"| {way} | {seconds:.2f} | {plain / seconds:.2f}× | {alone:.2f} | {' | '.join(f'{figure:.0f}' for figure in others)} |", flush=True)


def print_locality(trace: Path) -> None:
    text = subprocess.run([AUGURFS, "trace", "export", trace], check=True, stdout=subprocess.PIPE, timeout=TIMEOUT).stdout
    rows = list(csv.DictReader(io.StringIO(text.decode(errors="surrogateescape"), newline="")))
    print(f"\n| {trace.name}: in a 4 MB region | Ops | Reads | Writes |\n|---|---|---|---|")
    for heuristic, shares in shares_in_region(rows).items():
        print(f"| {heuristic} | {' | '.join(f'{share:.2%}' for share in shares)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("traces", nargs="*", metavar="TRACE", help="a trace, or 'builds' to record one now; default: that, and SEER's if it is there")
    parser.add_argument("--rounds", type=int, default=1)
    options = parser.parse_args()
    if not options.traces and not SEER.exists():
        print(f"skipping SEER: there is no {SEER}")

    with tempfile.TemporaryDirectory(prefix="augurfs-bench-") as name:
        rig = Rig(Path(name).resolve())
        with rig.running():
            for given in options.traces or [*[SEER] * SEER.exists(), "builds"]:
                trace = record_builds(rig.folder) if given == "builds" else Path(given)
                train(rig, trace)
                print_replays(rig, trace, options.rounds)
                print_locality(trace)


if __name__ == "__main__":
    main()
