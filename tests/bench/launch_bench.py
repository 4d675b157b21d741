"""Times real program launches through augurfs beside plain ext4, bindfs and ideal readahead."""

import argparse
import dataclasses
import statistics
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from rig import Rig, Sample, cpu_seconds, run

LAUNCHES = ("py", "cxx", "npm")
Results = Mapping[str, Mapping[str, Sequence[Sample]]]


def train(rig: Rig) -> None:
    with rig.unmounting():
        rig.mount_augurfs()
        for name in LAUNCHES * 2:
            rig.launch(name)


def cold_ways(rig: Rig) -> dict[str, Callable[[str], Sample]]:
    """Each way times one launch, with its mount if it has one."""
    listings = {name: rig.paths_used(name) for name in LAUNCHES}

    def after(mount: Callable[[], None]) -> Callable[[str], Sample]:
        def timed(name: str) -> Sample:
            def work() -> None:
                mount()
                rig.launch(name)

            with rig.unmounting():
                return rig.measure(work)

        return timed

    def ideal(name: str) -> Sample:
        readers = []
        sample = rig.measure(lambda: readers.append(rig.launch_with_readahead(name, listings[name])))
        readers[0].wait()
        return sample

    return {
        "ext4": after(lambda: None),
        "bindfs": after(rig.mount_bindfs),
        "ideal readahead": ideal,
        "augurfs --predictor none": after(lambda: rig.mount_augurfs("--predictor", "none")),
        "augurfs": after(rig.mount_augurfs),
    }


def time_cold(rig: Rig, model: str, rounds: int, only: Sequence[str]) -> Results:
    ways = {way: timed for way, timed in cold_ways(rig).items() if not only or way in only}
    results: dict[str, dict[str, list[Sample]]] = {way: {name: [] for name in LAUNCHES} for way in ways}
    # Every run starts from the same training: none learns from those timed before it.
    state, trained = rig.tree / ".augurfs", rig.folder / "trained"
    run("cp", "-aT", state, trained)
    for _ in range(rounds):
        for name in LAUNCHES:
            for way, timed in ways.items():
                rig.make_cold(model)
                results[way][name].append(timed(name))
                rig.slowdisk("model", "none")
                for file in state.iterdir():
                    if not (trained / file.name).exists():
                        file.unlink()
                run("cp", "-a", trained / "model", state)
    return results


def time_warm(rig: Rig, rounds: int) -> Results:
    mounts: dict[str, Callable[[], None]] = {"ext4": lambda: None, "bindfs": rig.mount_bindfs, "augurfs": rig.mount_augurfs}
    results: dict[str, dict[str, list[Sample]]] = {way: {name: [] for name in LAUNCHES} for way in mounts}
    for _ in range(rounds):
        for way, mount in mounts.items():
            with rig.unmounting():
                mount()
                daemon = None if way == "ext4" else rig.daemon()
                for name in LAUNCHES:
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
    parser.add_argument("parts", nargs="*", metavar="PART", help="net, hdd, none (a disk with no delay) or warm; default: net warm")
    parser.add_argument("--cold-rounds", type=int, default=3)
    parser.add_argument("--warm-rounds", type=int, default=7)
    parser.add_argument("--only", action="append", default=[], metavar="WAY", help="time only these ways when cold")
    options = parser.parse_args()
    parts = options.parts or ["net", "warm"]
    if unknown := set(parts) - {"net", "hdd", "none", "warm"}:
        parser.error(f"there is no part {unknown.pop()}")

    with tempfile.TemporaryDirectory(prefix="augurfs-bench-") as folder:
        rig = Rig(Path(folder).resolve())
        with rig.prepared():
            train(rig)
            for part in parts:
                if part == "warm":
                    print_table("Warm, seconds", time_warm(rig, options.warm_rounds), cold=False)
                else:
                    print_table(f"Cold on `{part}`, seconds", time_cold(rig, part, options.cold_rounds, options.only), cold=True)


if __name__ == "__main__":
    main()
