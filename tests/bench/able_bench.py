"""Records real programs in a mount, scores the attribute trees on other projects, and times births in the hot region."""

import argparse
import csv
import io
import json
import shutil
import statistics
import subprocess
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from programs import AUGURFS, HERE, TIMEOUT, run

DOCS = "/usr/share/doc"
PROJECTS = {
    "first": (f"{DOCS}/zlib1g-dev/examples", "email json logging asyncio xml", "semver glob ini yallist cacache", "20"),
    "second": (f"{DOCS}/libfuse3-dev/examples", "http unittest importlib multiprocessing urllib", "chalk minimatch ssri pacote which", "30"),
    "third": (f"{DOCS}/libpng-dev/examples", "concurrent ctypes wsgiref tomllib html", "tar nopt diff debug postcss-selector-parser", "10"),
}


def work(folder: Path, projects: Sequence[str], state: Path | None, *flags: str) -> tuple[float, Any, Path]:
    """Does a day's work in a new mount, which starts from `state`. Returns its time, its status and its state folder."""
    home = Path(tempfile.mkdtemp(dir=folder))
    if state:
        (home / ".augurfs").mkdir(0o700)
        shutil.copy(state / "attributes", home / ".augurfs")
    run(AUGURFS, "mount", home, "--hot-size", "32M", *flags)
    try:
        start = time.perf_counter()
        subprocess.run([HERE / "workday.sh", *projects], cwd=home, check=True, stdout=subprocess.DEVNULL, timeout=TIMEOUT)
        seconds = time.perf_counter() - start
        status = json.loads(run(AUGURFS, "status", home, "--json"))
        time.sleep(0.5)  # The browser's helpers leave after it.
    finally:
        run(AUGURFS, "unmount", home)
    return seconds, status, home / ".augurfs"


def brief_lives(state: Path) -> tuple[int, int]:
    """How many files were deleted within a second with no sync of them or their directory, and how many of those had been renamed or linked."""
    born: dict[str, tuple[float, bool]] = {}
    brief = moved = 0
    for row in csv.DictReader(io.StringIO(run(AUGURFS, "trace", "export", state), newline="")):
        op, path = row["op"], row["path"]
        if op == "create":
            born[path] = float(row["time"]), False
        elif op == "sync":
            born = {name: life for name, life in born.items() if path not in (name, str(Path(name).parent))}
        elif op == "link" and path in born:
            del born[path]  # It lives on under the other name.
        elif op == "rename":
            born.pop(row["target"], None)
            if path in born:
                born[row["target"]] = born.pop(path)[0], True
        elif op == "unlink" and (life := born.pop(path, None)) and float(row["time"]) - life[0] <= 1:
            brief += 1
            moved += life[1]
    return brief, moved


def print_accuracy(name: str, training: Path, test: Path) -> None:
    properties = json.loads(run(AUGURFS, "able", training, "--test", test, "--json"))["properties"]
    print(f"\n| Tested on the {name} | Files | ABLE | NABLE | MABLE | MODE | In the daemon's window | ns |\n|{'---|' * 8}")
    for name, scores in properties.items():
        shares = " | ".join(f"{scores[key]:.1%}" for key in ("able", "nable", "mable", "mode", "daemon"))
        print(f"| `{name}` | {scores['tested']} | {shares} | {scores['prediction_ns']:.0f} |")


def time_locks(folder: Path, policy: str) -> float:
    """Microseconds to create, write and remove a file, with nothing else going on."""
    home, count = Path(tempfile.mkdtemp(dir=folder)), 5000
    run(AUGURFS, "mount", home, "--hot-size", "32M", "--born-hot", policy)
    try:
        start = time.perf_counter()
        for _ in range(count):
            (home / "job.lock").write_text("pid")
            (home / "job.lock").unlink()
        return 1e6 * (time.perf_counter() - start) / count
    finally:
        run(AUGURFS, "unmount", home)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3, help="of the timed pair")
    parser.add_argument("--keep", type=Path, help="copy the recordings here")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="able-") as name:
        folder = Path(name).resolve()
        pairs = [(time_locks(folder, "never"), time_locks(folder, "always")) for _ in range(7)]
        print("A lock file takes {:.0f} us in the source, and {:.0f} us born hot".format(*map(statistics.median, zip(*pairs))), flush=True)
        states = {name: work(folder, projects, None, "--born-hot", "never")[2] for name, projects in PROJECTS.items()}
        for name, state in states.items() if options.keep else ():
            (options.keep / f"{name}.csv").write_text(run(AUGURFS, "trace", "export", state))
        for name in ("second", "third"):
            print_accuracy(name, states["first"], states[name])

        times: dict[str, list[float]] = {"never": [], "predicted": []}
        print()
        for _ in range(options.rounds):
            for policy, seconds in times.items():
                taken, status, state = work(folder, PROJECTS["second"], states["first"], "--born-hot", policy)
                seconds.append(taken)
            brief, moved = brief_lives(state)
            hot = status["hot"]
            print(f"{brief} files were deleted unsynced within a second, {moved} of them after a rename; {hot['born']} were born hot, "
                  f"and {hot['died_unwritten']} died there ({hot['died_unwritten'] / brief:.0%})")
        for policy, seconds in times.items() if options.rounds else ():
            print(f"--born-hot {policy}: median {statistics.median(seconds):.2f} s of {', '.join(f'{each:.2f}' for each in seconds)}")


if __name__ == "__main__":
    main()
