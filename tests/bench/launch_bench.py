"""Times real program launches through augurfs beside plain ext4, bindfs and ideal readahead, and beside plain sshfs."""

import argparse
import dataclasses
import hashlib
import os
import random
import statistics
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from crowded import time_crowded_region
from over_sshfs import DELAYS, Remote
from rig import AUGURFS, Rig, Sample, cpu_seconds, run

LAUNCHES = ("py", "cxx", "npm")
PARTS = ("net", "hdd", "none", "warm", "crowded", "changed", *DELAYS)
Results = Mapping[str, Mapping[str, Sequence[Sample]]]
Ways = Mapping[str, Callable[[str], Sample]]


class Bench:
    def __init__(self, rig: Rig, only: Sequence[str]) -> None:
        self.rig = rig
        self.only = only
        self.state = rig.tree / ".augurfs"
        self.fast_state = rig.folder / "fast-state"
        self.listings = {name: rig.paths_used(name) for name in LAUNCHES}
        with rig.unmounting():
            rig.mount_augurfs()
            for name in LAUNCHES * 2:
                rig.launch(name)

    def repack(self, model: str) -> None:
        """On the disk that is to be timed, whose speed decides what is compressed. Once more for a fast state."""
        rig = self.rig
        (self.state / "hot").unlink()
        run("rm", "-rf", self.fast_state)
        run("cp", "-aT", self.state, self.fast_state)
        run(AUGURFS, "repack", rig.tree, "--state", self.fast_state)
        with rig.unmounting():
            rig.mount_augurfs()
            rig.slowdisk("model", model)
            print("\n" + run(AUGURFS, "repack", rig.tree), end="")

    def after(self, mount: Callable[[], None], check: Callable[[str], None] = lambda name: None) -> Callable[[str], Sample]:
        """Times a launch from the start of its mount."""

        def timed(name: str) -> Sample:
            def work() -> None:
                mount()
                self.rig.launch(name)

            with self.rig.unmounting():
                sample = self.rig.measure(work)
                self.rig.slowdisk("model", "none")
                check(name)
                return sample

        return timed

    def ideal(self, name: str) -> Sample:
        readers = []
        sample = self.rig.measure(lambda: readers.append(self.rig.launch_with_readahead(name, self.listings[name])))
        readers[0].wait()
        return sample

    def cold_ways(self) -> Ways:
        mount = self.rig.mount_augurfs
        return {
            "ext4": self.after(lambda: None),
            "bindfs": self.after(self.rig.mount_bindfs),
            "ideal readahead": self.ideal,
            "`--predictor none --hot-size 0`": self.after(lambda: mount("--predictor", "none", "--hot-size", "0")),
            "`--hot-size 0`": self.after(lambda: mount("--hot-size", "0")),
            "augurfs": self.after(mount),
            "`--state` on a fast disk": self.after(lambda: mount("--state", str(self.fast_state))),
        }

    def time_cold(self, model: str, ways: Ways, rounds: int) -> Results:
        ways = {way: timed for way, timed in ways.items() if not self.only or way.strip("`") in self.only}
        results: dict[str, dict[str, list[Sample]]] = {way: {name: [] for name in LAUNCHES} for way in ways}
        with self.rig.state_kept(self.state) as restore, self.rig.state_kept(self.fast_state) as restore_fast:
            for _ in range(rounds):
                for name in LAUNCHES:
                    for way, timed in ways.items():
                        self.rig.make_cold(model)
                        results[way][name].append(timed(name))
                        self.rig.slowdisk("model", "none")
                        restore()
                        restore_fast()
        return results

    def files_read(self, name: str) -> list[Path]:
        paths = (Path(line[2:]) for line in self.listings[name].read_text().splitlines() if line.startswith("r"))
        return sorted({path.resolve() for path in paths if path.is_file()})

    def time_changed(self, rounds: int) -> Results:
        """Adds a newline to a twentieth of each launch's files: in place, or in a new file as an editor would."""
        chooser = random.Random(1)
        for name in LAUNCHES:
            files = self.files_read(name)
            for i, path in enumerate(chooser.sample(files, len(files) // 20)):
                if i % 2:
                    run("cp", "-p", path, f"{path}.new")
                    os.rename(f"{path}.new", path)
                with open(path, "ab") as file:
                    file.write(b"\n")

        def digest(name: str) -> bytes:
            return hashlib.sha256(b"".join(path.read_bytes() for path in self.files_read(name))).digest()

        expected = {name: digest(name) for name in LAUNCHES}

        def check(name: str) -> None:
            if digest(name) != expected[name]:
                raise SystemExit(f"{name} was served stale bytes")

        return self.time_cold("hdd", {"ext4": self.after(lambda: None), "augurfs": self.after(self.rig.mount_augurfs, check)}, rounds)

    def time_warm(self, rounds: int) -> Results:
        rig = self.rig
        mounts: dict[str, Callable[[], None]] = {"ext4": lambda: None, "bindfs": rig.mount_bindfs, "augurfs": rig.mount_augurfs}
        results: dict[str, dict[str, list[Sample]]] = {way: {name: [] for name in LAUNCHES} for way in mounts}
        for _ in range(rounds):
            for name in LAUNCHES:
                for way, mount in mounts.items():
                    with rig.unmounting():
                        mount()
                        daemon = None if way == "ext4" else rig.daemon()
                        for _ in range(2):
                            rig.launch(name)
                            time.sleep(1)  # As between real launches, short kernel timeouts run out.
                        cpu = cpu_seconds(daemon) if daemon else 0
                        sample = rig.measure(lambda: rig.launch(name))
                        results[way][name].append(dataclasses.replace(sample, daemon_cpu=cpu_seconds(daemon) - cpu if daemon else 0))
        return results


def print_table(title: str, results: Results, cold: bool) -> None:
    def median(way: str, name: str, field: str = "seconds") -> float:
        return float(statistics.median(getattr(sample, field) for sample in results[way][name]))

    def total(way: str, field: str) -> float:
        return sum(median(way, name, field) for name in LAUNCHES)

    extras = ["Gain over ext4", "Device reads", "MB read", "Seeks"] if cold else ["Time over ext4's", "Daemon CPU, s"]
    print(f"\n| {title} | {' | '.join([*LAUNCHES, *extras])} |\n|{'---|' * (1 + len(LAUNCHES) + len(extras))}")
    for way in results:
        base = "ext4" if "ext4" in results else way
        ratio = statistics.geometric_mean(median(way, name) / median(base, name) for name in LAUNCHES)
        cells = [f"{median(way, name):.2f}" for name in LAUNCHES]
        if cold:
            cells += [f"{1 / ratio:.2f}×", f"{total(way, 'reads'):.0f}", f"{total(way, 'read_bytes') / 1e6:.0f}", f"{total(way, 'seeks'):.0f}"]
        else:
            cells += [f"{ratio:.2f}×", f"{total(way, 'daemon_cpu'):.2f}"]
        print(f"| {way} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; default: all but none, the disk with no delay")
    parser.add_argument("--cold-rounds", type=int, default=1)
    parser.add_argument("--warm-rounds", type=int, default=5)
    parser.add_argument("--only", action="append", default=[], metavar="WAY", help="time only these rows when cold")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}")
    parts = [part for part in PARTS if part in options.parts or (not options.parts and part != "none")]

    with tempfile.TemporaryDirectory(prefix="augurfs-bench-") as folder:
        if remote_parts := [part for part in parts if part in DELAYS]:
            remote = Remote(Path(folder).resolve(), LAUNCHES)
            for part in remote_parts:
                remote.print_table(part, options.cold_rounds, options.only)
        if not (parts := [part for part in parts if part not in DELAYS]):
            return
        rig = Rig(Path(folder).resolve())
        with rig.prepared():
            bench = Bench(rig, options.only)
            for part in parts:
                if part == "warm":
                    print_table("Warm, seconds", bench.time_warm(options.warm_rounds), cold=False)
                elif part == "crowded":
                    time_crowded_region(rig)
                elif part == "changed":
                    bench.repack("hdd")
                    print_table("Cold on `hdd`, 5% changed, seconds", bench.time_changed(options.cold_rounds), cold=True)
                else:
                    bench.repack(part)
                    print_table(f"Cold on `{part}`, seconds", bench.time_cold(part, bench.cold_ways(), options.cold_rounds), cold=True)


if __name__ == "__main__":
    main()
