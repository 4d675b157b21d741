"""Work that starts with every cache of the modelled disk empty."""

import dataclasses
import hashlib
import os
import random
import shutil
import statistics
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

from meter import Sample, cpu_seconds, in_turn, io_counts, median, time_ratio
from peers import WAYS, View
from programs import AUGURFS, LAUNCHES, launch, run
from rig import Rig
from tables import Results, print_table

IDEAL, UNTRAINED, FAST_STATE = "ideal readahead", "augurfs, untrained", "`--state` on a fast disk"
ROWS = (*WAYS, UNTRAINED, IDEAL, "`--predictor none --hot-size 0`", "`--hot-size 0`", FAST_STATE)
# It takes its files from a list, so that its command line gives nothing away.
READER = "import sys\nfor path in open(sys.argv[1]): open(sys.argv[2] + path[:-1], 'rb').read()"


@dataclasses.dataclass(frozen=True)
class Way:
    view: View
    flags: tuple[object, ...] = ()
    reads_ahead: bool = False


@contextmanager
def beside(*command: object) -> Iterator[subprocess.Popen[bytes]]:
    """Afterwards it is killed, but not waited for, since a slow read would hold that up."""
    process = subprocess.Popen([str(word) for word in command], stdout=subprocess.DEVNULL)
    try:
        yield process
    finally:
        process.kill()


class ColdLaunches:
    """Trains one mount on the launches, twice each, for all that follows."""

    def __init__(self, rig: Rig, launches: Sequence[str]) -> None:
        self.rig = rig
        self.launches = launches
        self.state = rig.tree / ".augurfs"
        self.fast_state = rig.folder / "fast-state"
        self.new_state = rig.tree / ".new-state"
        self.packed_for: str | None = None
        self.killed: list[subprocess.Popen[bytes]] = []
        with rig.augurfs.mounted():
            for name in [*launches] * 2:
                launch(name, rig.tree)

    def repack(self, model: str) -> None:
        """On the disk that is to be timed, whose speed decides what is compressed. Once more for a fast state."""
        rig = self.rig
        (self.state / "hot").unlink(missing_ok=True)
        run("rm", "-rf", self.fast_state)
        run("cp", "-aT", self.state, self.fast_state)
        run(AUGURFS, "repack", rig.tree, "--state", self.fast_state)
        with rig.unmounting():
            rig.augurfs.mount()
            rig.slowdisk("model", model)
            print(run(AUGURFS, "repack", rig.tree), end="", file=sys.stderr)
        self.packed_for = model

    def ways(self, rows: Sequence[str]) -> dict[str, Way]:
        def way(row: str) -> Way:
            if row in WAYS:
                return Way(self.rig.view(row))
            if row == IDEAL:
                return Way(self.rig.view("ext4"), reads_ahead=True)
            states = {UNTRAINED: self.new_state, FAST_STATE: self.fast_state}
            return Way(self.rig.augurfs, ("--state", states[row]) if row in states else tuple(row.strip("`").split()))

        return {row: way(row) for row in rows}

    @contextmanager
    def states_kept(self, *states: Path) -> Iterator[Callable[[], None]]:
        with ExitStack() as stack:
            restorers = [stack.enter_context(self.rig.state_kept(state)) for state in states or (self.state, self.fast_state)]

            def restore() -> None:
                shutil.rmtree(self.new_state, ignore_errors=True)
                for each in restorers:
                    each()

            yield restore

    def time_once(self, model: str, way: Way, work: Callable[[], object], check: Callable[[], None] = lambda: None) -> Sample:
        """From the start of the mount."""

        def mount_and_work() -> None:
            way.view.mount(*way.flags)
            work()

        self.rig.make_cold(model)
        with self.rig.unmounting(way.view):
            try:
                sample = self.rig.measure(mount_and_work)
                sample = dataclasses.replace(sample, daemon_cpu=cpu_seconds(way.view.daemons()))
            finally:
                self.rig.slowdisk("model", "none")
                while self.killed:
                    self.killed.pop().wait()
            check()
            return sample

    def time_launches(self, model: str, ways: Mapping[str, Way], names: Sequence[str], rounds: int, check: Callable[[str], None] = lambda name: None) -> Results:
        listings = {name: self.rig.paths_used(name) for name in names if any(way.reads_ahead for way in ways.values())}

        def work(way: Way, name: str) -> None:
            with ExitStack() as stack:
                if way.reads_ahead:
                    self.killed.append(stack.enter_context(beside(self.rig.disk / "readahead", listings[name])))
                launch(name, way.view.path)

        results: dict[str, dict[str, list[Sample]]] = {row: defaultdict(list) for row in ways}
        with self.states_kept() as restore:
            for turn in range(rounds):
                for name in names:
                    for row, way in in_turn(ways.items(), turn):
                        results[row][name].append(self.time_once(model, way, lambda: work(way, name), lambda: check(name)))
                        restore()
        return results

    def time_together(self, model: str, ways: Mapping[str, Way], names: Sequence[str], rounds: int) -> None:
        """The launches start at once, and a grep reads the tree until the last has ended."""
        wholes: dict[str, list[Sample]] = defaultdict(list)
        singles: dict[tuple[str, str], list[Sample]] = defaultdict(list)
        searched: dict[str, list[float]] = defaultdict(list)

        def time_round(row: str, way: Way) -> None:
            ends: dict[str, float] = {}

            def timed(name: str) -> float:
                launch(name, way.view.path)
                return time.perf_counter()

            def work() -> None:
                with beside("grep", "-rF", "--exclude-dir=.augurfs", "no such words", way.view.path) as grep, ThreadPoolExecutor(len(names)) as pool:
                    self.killed.append(grep)
                    ends.update(zip(names, pool.map(timed, names)))
                    searched[row].append(io_counts([grep.pid], "rchar") / 1e6)

            whole = self.time_once(model, way, work)
            wholes[row].append(whole)
            for name, end in ends.items():
                singles[row, name].append(Sample(whole.seconds - (max(ends.values()) - end)))

        with self.states_kept() as restore:
            for turn in range(rounds):
                for row, way in in_turn(ways.items(), turn):
                    time_round(row, way)
                    restore()

        base = next(iter(ways))

        def cells(row: str) -> list[str]:
            gain = statistics.geometric_mean(time_ratio(singles[base, name], singles[row, name]) for name in names)
            speed = statistics.median(megabytes / whole.seconds for megabytes, whole in zip(searched[row], wholes[row]))
            return [row, *(f"{median(singles[row, name]):.2f}" for name in names), f"{gain:.2f}×",
                    *(f"{median(wholes[row], field):.2f}" for field in ("daemon_cpu", "machine_cpu")), f"{speed:.2f}"]

        print_table([f"At once on `{model}`, seconds", *names, f"Gain over {base}", "Daemon CPU", "Machine CPU", "grep, MB/s"], map(cells, ways))

    def time_random(self, model: str, rows: Sequence[str], rounds: int, count: int) -> Results:
        """One program reads other files each time. augurfs has seen three such runs, so what it predicts is wrong."""
        tree, listing, state = self.rig.tree, self.rig.folder / "random.paths", self.rig.tree / ".random-state"
        pool = sorted(line[len(str(tree)):] for line in run("find", tree / "py", tree / "include", "-type", "f", "-size", "-100k", "!", "-empty").splitlines(keepends=True))
        chooser = random.Random(3)

        def choose() -> None:
            listing.write_text("".join(chooser.sample(pool, count)))

        def read(root: Path) -> None:
            run(sys.executable, "-BS", "-c", READER, listing, root)

        with self.rig.augurfs.mounted("--state", state):
            for _ in range(3):
                choose()
                read(tree)
            run(AUGURFS, "repack", tree)
        ways = {row: Way(way.view, ("--state", state)) if row == "augurfs" else way for row, way in self.ways(rows).items()}
        samples: dict[str, list[Sample]] = {row: [] for row in ways}
        with self.states_kept(state) as restore:
            for turn in range(rounds):
                choose()
                for row, way in in_turn(ways.items(), turn):
                    samples[row].append(self.time_once(model, way, lambda: read(way.view.path)))
                    restore()
        shutil.rmtree(state)
        return {row: {f"{count} files": runs} for row, runs in samples.items()}

    def files_read(self, name: str) -> list[Path]:
        paths = (Path(line[2:]) for line in self.rig.paths_used(name).read_text().splitlines() if line.startswith("r"))
        return sorted({path.resolve() for path in paths if path.is_file()})

    def time_changed(self, model: str, rounds: int) -> Results:
        """Adds a newline to a twentieth of each launch's files: in place, or in a new file as an editor would."""
        chooser = random.Random(1)
        names = [name for name in self.launches if name in LAUNCHES]
        for name in names:
            files = self.files_read(name)
            for i, path in enumerate(chooser.sample(files, len(files) // 20)):
                if i % 2:
                    run("cp", "-p", path, f"{path}.new")
                    os.rename(f"{path}.new", path)
                with open(path, "ab") as file:
                    file.write(b"\n")

        def digest(name: str) -> bytes:
            return hashlib.sha256(b"".join(path.read_bytes() for path in self.files_read(name))).digest()

        expected = {name: digest(name) for name in names}

        def check(name: str) -> None:
            if digest(name) != expected[name]:
                raise SystemExit(f"{name} was served stale bytes")

        return self.time_launches(model, self.ways(["ext4", "augurfs"]), names, rounds, check)
