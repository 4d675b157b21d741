"""Times query, anomaly and forget on a million recorded events, and view and its page on 500,000 files."""

import argparse
import json
import os
import random
import shutil
import statistics
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from browser import start_browser
from programs import AUGURFS, TIMEOUT, run

FILES, USED_FILES, EVENTS = 500_000, 50_000, 1_000_000
# A fifth of the files are in one flat folder, which is a treemap's hardest case.
NAMES = [f"flat/message-{i}.eml" if i % 5 == 0 else f"project-{i % 37}/module-{i % 1009 % 90}/source-{i}.cpp" for i in range(FILES)]

QUERIES = {
    "`query --path RE`": "--path module-7/.*1\\.cpp$",
    "`query --exe RE --files`": "--exe tail --files",
    "`query --near PATH`": f"--near {NAMES[1]} --within 1s",
    "`query --sort path --limit 100`": "--sort path --limit 100",
    "`query --json`, every open": "--json",
    "`query --all`, every event, as a table": "--all",
    "The same sorted by path": "--all --sort path",
    "The same as CSV": "--all --csv",
    "The same as JSON": "--all --json",
}
ACTIONS = {
    "Colour by last program": "byId('colour').value = 'program'; byId('colour').dispatchEvent(new Event('change'))",
    "Open the folder of 100,000 files": "enter(outerTiles()[0])",
    "Go back to the top": "goUpTo(0)",
    "Tooltip": "choose(tileAt({offsetX: 5, offsetY: 30}))",
    "Search the history": "byId('search').value = 'module-7 tail'; search(); byId('search').value = ''",
    "Sort it by path": "sortBy(4)",
}


@contextmanager
def mounted(folder: Path) -> Iterator[Path]:
    run(AUGURFS, "mount", folder / "source", folder / "mount", "--hot-size", "0")
    try:
        yield folder / "mount"
    finally:
        run(AUGURFS, "unmount", folder / "mount")


def prepare(folder: Path) -> None:
    chooser = random.Random(1)
    (folder / "mount").mkdir(parents=True)
    for directory in {os.path.dirname(name) for name in NAMES}:
        (folder / "source" / directory).mkdir(parents=True)
    for name in NAMES:
        with open(folder / "source" / name, "wb") as file:
            file.truncate(int(chooser.lognormvariate(8, 2)))
    with mounted(folder) as mount:
        while json.loads(run(AUGURFS, "status", mount, "--json"))["history"]["events"] < EVENTS:
            for program in (["head", "-c0"], ["tail", "-c0"], ["head", "-qc0"]):
                subprocess.run([*program, *chooser.sample(NAMES[:USED_FILES], 2000)], cwd=mount, stdout=subprocess.DEVNULL, check=True, timeout=TIMEOUT)


def time_command(name: str, rounds: int, *arguments: object) -> None:
    times = []
    for _ in range(rounds):
        start = time.perf_counter()
        with subprocess.Popen([str(word) for word in (AUGURFS, *arguments)], stdout=subprocess.DEVNULL) as process:
            _, status, _ = os.wait4(process.pid, 0)
        times.append(time.perf_counter() - start)
        assert status == 0
    print(f"| {name} | {statistics.median(times):.2f} |", flush=True)


def time_commands(folder: Path) -> None:
    print(f"{len(run(AUGURFS, 'query', folder / 'source', '--all').splitlines()) - 1:,} events\n\n| Command | Seconds |\n|---|---|")
    with mounted(folder) as mount:
        for name, flags in QUERIES.items():
            time_command(name, 5, "query", mount, *flags.split())
        time_command("`anomaly`", 5, "anomaly", mount)
        time_command(f"`view`, of {FILES:,} files", 3, "view", mount, "-o", folder / "page.html")
    shutil.copytree(folder / "source/.augurfs", folder / "copy/source/.augurfs")
    (folder / "copy/mount").mkdir()
    with mounted(folder / "copy") as mount:
        time_command("`forget --path RE`", 1, "forget", mount, "--path", "module-7/")
    shutil.rmtree(folder / "copy")


def time_page(folder: Path) -> None:
    page = folder / "page.html"
    print(f"\n| In Chromium, a page of {page.stat().st_size / 1e6:.0f} MB | Seconds |\n|---|---|")
    # Until the frame after the next, by when the work is on the screen.
    timed = "const start = performance.now(); {}; requestAnimationFrame(() => requestAnimationFrame(() => arguments[0](performance.now() - start)))"
    with tempfile.TemporaryDirectory(prefix="augurfs-bench-") as profile, start_browser(Path(profile)) as browser:
        start = time.perf_counter()
        browser.get(page.as_uri())
        browser.execute_async_script(timed.format(""))
        print(f"| Load | {time.perf_counter() - start:.2f} |")
        rounds = [{name: browser.execute_async_script(timed.format(script)) for name, script in ACTIONS.items()} for _ in range(3)]
        for name in ACTIONS:
            print(f"| {name} | {max(each[name] for each in rounds) / 1000:.2f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, help="keep the files and their history here, and use them again")
    parser.add_argument("--prepare", action="store_true", help="only make them")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="augurfs-bench-") as scratch:
        folder = (arguments.folder or Path(scratch)).resolve()
        if not (folder / "source").exists():
            prepare(folder)
        if arguments.prepare:
            return
        time_commands(folder)
        if not shutil.which("chromedriver"):
            raise SystemExit("cannot time the page; install chromium-driver and python3-selenium")
        time_page(folder)


if __name__ == "__main__":
    main()
