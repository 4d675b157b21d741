"""Runs stress-ng's filesystem stressors on a scratch mount, with fio verifying beside them and background work forced on."""

import argparse
import json
import os
import random
import signal
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from loads import STRESSORS, Chores, Documents, Fault, Fio, Hang, Runner, Stress

MIB = 1 << 20
MOUNT_FLAGS = ["--born-hot", "always", "--compress-after", "1s", "--cache-size", "32M", "--hot-size", "32M", "--history-size", "8M"]
# Neither is a fault: the first is the machine's setting, and stressors are unusual.
HARMLESS_WARNINGS = ("lock limit", "unusual activity")


class Sample(NamedTuple):
    memory: float
    descriptors: int
    threads: int


# What the last third of the samples may lie above the middle third, beside a tenth of that.
ALLOWED_GROWTH = Sample(memory=8, descriptors=8, threads=64)
# Growth that ends early would pass for warming up.
MOST_MEMORY = 400e6 / MIB
LEAST_ROUNDS_TO_JUDGE = 12


def growth_in(samples: list[Sample]) -> list[str]:
    """The first third is left to the caches to fill."""
    third = len(samples) // 3
    found = [f"memory reached {most:.0f} MiB"] if (most := max(sample.memory for sample in samples)) > MOST_MEMORY else []
    for index, name in enumerate(Sample._fields if len(samples) >= LEAST_ROUNDS_TO_JUDGE else ()):
        before, after = (statistics.median(sample[index] for sample in part) for part in (samples[-2 * third:-third], samples[-third:]))
        if after > before * 1.1 + ALLOWED_GROWTH[index]:
            found.append(f"{name} grew from {before:.0f} to {after:.0f}")
    return found


def batches(names: list[str], size: int, r: random.Random) -> Iterator[list[str]]:
    """Each has its turn before any has another."""
    while True:
        order = r.sample(names, len(names))
        yield from (order[at:at + size] for at in range(0, len(order), size))


class Soak:
    def __init__(self, options: argparse.Namespace, folder: Path) -> None:
        self.options, self.folder = options, folder
        self.top, self.source = folder / "mount", folder / "source"
        self.augurfs = os.path.abspath(options.augurfs)
        self.runner = Runner(options.patience)
        self.random = random.Random(options.seed)
        self.faults: list[str] = []
        self.samples: list[Sample] = []
        self.hung = False
        self.figures: dict[str, Any] = {}
        self.pid = 0
        self.processes: list[int] = []

    def status(self) -> Any:
        return json.loads(self.runner.must([self.augurfs, "status", str(self.top), "--json"]))

    def mount(self) -> None:
        for folder in (self.top, self.source):
            folder.mkdir()
        flags = [*MOUNT_FLAGS, *(["-o", "allow_other"] if self.runner.guest else [])]
        # In the state folder, forget would empty the log.
        with open(self.folder / "log", "a") as log:
            daemon = subprocess.Popen([self.augurfs, "mount", "--foreground", self.source, self.top, *flags],
                                      stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True)
        self.processes.append(os.pidfd_open(daemon.pid))
        deadline = time.monotonic() + 120
        while self.runner.run([self.augurfs, "status", str(self.top)])[0] != 0:
            if daemon.poll() is not None or time.monotonic() > deadline:
                raise Fault(f"the mount does not come up: {(self.folder / 'log').read_text(errors='replace')}")
            time.sleep(0.05)
        self.pid = self.status()["pid"]
        self.processes.append(os.pidfd_open(self.pid))

    def guarded(self, load: Callable[[], object]) -> None:
        try:
            load()
        except Exception as error:  # Whatever ends a load early fails the soak.
            self.hung |= isinstance(error, Hang)
            self.faults.append(str(error) if isinstance(error, Fault) else repr(error))

    def run_together(self, loads: list[Callable[[], object]], seconds: float) -> None:
        threads = [threading.Thread(target=self.guarded, args=[load], daemon=True) for load in loads]
        for thread in threads:
            thread.start()
        # A stressor that fails runs again on the plain directory.
        deadline = time.monotonic() + 2 * (seconds + self.runner.patience)
        for thread in threads:
            thread.join(max(0, deadline - time.monotonic()))
        if any(thread.is_alive() for thread in threads):
            self.hung = True
            raise Hang("a call on the mount does not return")

    def take_sample(self) -> Sample:
        status = self.status()
        if status["pid"] != self.pid:
            raise Fault("the daemon was restarted")
        self.figures["daemon"] = {key: status[key] for key in ("opens", "prefetch", "hot")}
        fields = dict(line.split(":", 1) for line in Path(f"/proc/{self.pid}/status").read_text().splitlines())
        memory = sum(int(fields[key].split()[0]) for key in ("RssAnon", "RssShmem", "VmSwap")) * 1024
        # The cache comes and goes with the chores, and has a limit of its own.
        if status["cache"]["bytes"] > status["cache"]["limit_bytes"]:
            raise Fault(f"the cache is over its limit: {status['cache']}")
        self.samples.append(Sample(round((memory - status["cache"]["bytes"]) / MIB, 1), len(os.listdir(f"/proc/{self.pid}/fd")), int(fields["Threads"])))
        return self.samples[-1]

    def work(self) -> None:
        stress = Stress(self.runner, self.top / "stress", self.folder / "plain")
        fio = Fio(self.runner, self.top / "fio")
        documents = Documents(self.top / "documents", self.random)
        chores = Chores(self.runner, self.augurfs, self.top, documents.folder)
        seconds, start = self.options.round, time.monotonic()
        for names in batches(self.options.stressor or list(STRESSORS), self.options.at_once, self.random):
            deadline = time.monotonic() + seconds
            loads: list[Callable[[], object]] = [partial(stress.run, name, seconds, self.random.getrandbits(31)) for name in names]
            loads += [partial(run, deadline, random.Random(self.random.random())) for run in (fio.run, documents.run)]
            self.run_together([*loads, partial(chores.run, deadline)], seconds)
            self.figures |= {"seconds": round(time.monotonic() - start), "operations": stress.operations, "fail_on_a_plain_directory_too": stress.excused,
                             "fio_verified_bytes": fio.verified_bytes, "documents_verified": documents.reads, "slowest_read_seconds": round(documents.slowest, 2),
                             "commands": chores.runs, "files": chores.files}
            if self.faults:
                return
            sample = self.take_sample()
            print(f"{self.figures['seconds']:5} s {sample.memory:7} MiB {sample.descriptors:4} descriptors {sample.threads:3} threads  {' '.join(names)}", file=sys.stderr)
            if time.monotonic() - start >= self.options.duration:
                break

        self.figures["growth_judged"] = len(self.samples) >= LEAST_ROUNDS_TO_JUDGE
        self.faults += growth_in(self.samples)
        for command in (["unmount", self.top], ["check", self.source], ["restore", self.source]):
            self.runner.must([self.augurfs, *map(str, command)])
        for name in documents.contents:
            documents.verify(self.source / "documents", name)
        leftovers = self.runner.must(["find", str(self.source), "-mindepth", "2", "(", "-name", ".augurfs-*", "-o", "-name", "*.augurfs*", ")"])
        self.faults += [f"{path} was left behind" for path in leftovers.splitlines()]

    def show_threads(self) -> None:
        with suppress(OSError):
            for task in Path(f"/proc/{self.pid}/task").iterdir():
                print(f"{(task / 'comm').read_text().strip()} waits in {(task / 'wchan').read_text()}", file=sys.stderr)

    def finish(self) -> None:
        if self.hung:
            self.show_threads()
        elif self.faults:
            with suppress(Hang):
                self.runner.run([self.augurfs, "unmount", str(self.top)])
        for process in self.processes:
            with suppress(ProcessLookupError):
                signal.pidfd_send_signal(process, signal.SIGKILL)
        subprocess.run(["fusermount3", "-quz", self.top], stderr=subprocess.DEVNULL, check=False)
        lines = (self.folder / "log").read_text(errors="replace").splitlines()
        self.faults += [line for line in lines if "[info]" not in line and not any(text in line for text in HARMLESS_WARNINGS)][:20]


def print_report(report: dict[str, Any], samples: list[Sample]) -> None:
    for key, value in report.items():
        if key not in ("samples", "faults"):
            print(f"{key.replace('_', ' ')}: {json.dumps(value)}")
    third = max(1, len(samples) // 3)
    for index, name in enumerate(("memory beside the cache, MiB", "descriptors", "threads") if samples else ()):
        parts = [samples[:third], samples[-2 * third:-third] or samples, samples[-third:]]
        print(f"{name}, median of each third: {', '.join(f'{statistics.median(sample[index] for sample in part):.0f}' for part in parts)}; "
              f"most {max(sample[index] for sample in samples):.0f}")
    print(*(f"FAULT: {fault}" for fault in report["faults"]), "failed" if report["faults"] else "passed", sep="\n")


def duration(text: str) -> float:
    unit = {"s": 1, "m": 60, "h": 3600}.get(text[-1:])
    return float(text[:-1]) * unit if unit else float(text)


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/soak", description=__doc__)
    parser.add_argument("--augurfs", required=True, help="the binary")
    parser.add_argument("--duration", type=duration, default="30m", help="as 90s, 4m or 2h (30m)")
    parser.add_argument("--round", type=int, default=10, metavar="SECONDS", help="how long each batch of stressors runs (10)")
    parser.add_argument("--at-once", type=int, default=5, metavar="N", help="stressors in a batch (5)")
    parser.add_argument("--stressor", action="append", choices=STRESSORS, metavar="NAME", help="run only these; repeatable")
    parser.add_argument("--patience", type=duration, default="120s", help="how late a program may be before it counts as hung (120s)")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--in", dest="parent", metavar="DIR", help="where to make the scratch folder (TMPDIR)")
    parser.add_argument("--json", action="store_true")
    options = parser.parse_args()

    folder = Path(tempfile.mkdtemp(prefix="augurfs-soak-", dir=options.parent)).resolve()
    folder.chmod(0o755)
    soak = Soak(options, folder)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("ended by a signal"))
    try:
        soak.guarded(soak.mount)
        if not soak.faults:
            soak.guarded(soak.work)
    finally:
        soak.finish()
        if soak.faults:
            print(f"the source and its log are kept in {folder}", file=sys.stderr)
        else:
            subprocess.run(["chmod", "-Rf", "u+rwx", folder], check=False)
            subprocess.run(["rm", "-rf", "--one-file-system", folder], check=False)
    report = soak.figures | {"samples": [sample._asdict() for sample in soak.samples], "faults": soak.faults}
    if options.json:
        print(json.dumps(report))
    else:
        print_report(report, soak.samples)
    return 1 if soak.faults else 0


if __name__ == "__main__":
    sys.exit(main())
