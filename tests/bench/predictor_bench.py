"""Scores the predictors on traces recorded now from real programs, and times them on very long traces."""

import argparse
import csv
import json
import os
import random
import re
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from programs import AUGURFS, HERE, run

SINGLE_FILE = ("first", "last", "stable", "popular", "likely", "pul1s", "composite", "mix")

# Each is run in an empty folder, with the project's own sources in $PROJECT.
WORKLOADS = {
    "git and a parallel build": """
        cp -r "$PROJECT"/{base,trace} .; git init -q .; git config user.name Bench; git config user.email bench@example.invalid
        printf 'all: $(patsubst %%.cpp,%%.ii,$(wildcard */*.cpp))\\n%%.ii: %%.cpp\\n\\tg++ -std=c++20 -I. -E $< -o $@\\n' > Makefile
        echo '*.ii' > .gitignore; git add .; git commit -qm first; make -sj2
        for file in $(ls */*.cpp | shuf -n 8 --random-source=/bin/bash); do
          echo >> $file; git status -s; git diff; make -sj2; git commit -qam change; git log -3 --stat
        done""",
    "Python and npm": """
        for module in json asyncio unittest pandas email.mime.text scipy.linalg sqlite3 sympy asyncio pandas json http.server; do
          /usr/bin/python3 -c "import $module"; /usr/bin/python3 -m pydoc ${module%%.*} | wc -l
        done
        npm init -y; npm ls; npm pkg get name; npm pack; npm pkg set version=2.0.0; npm pack""",
    "Perl and system tools": """
        for name in bash perl make git tar grep coreutils; do
          dpkg -s $name; dpkg -L $name | head -40 | xargs ls -ld; perl -MPod::Usage -MFile::Find -MPOSIX -e 1
          tar czf $name.tgz /usr/share/doc/$name; zcat /usr/share/doc/$name/*.gz | sort | uniq | wc; id; date
        done
        grep -rl static /usr/include/linux; find /usr/share/perl/ -name '*.pm' | sort | head -300 | xargs md5sum""",
}


def opens_in(log: Path) -> Iterator[list[object]]:
    """Rows of our CSV from the output of strace -f -ttt -y -z."""
    programs: dict[str, str] = {}
    parents: dict[str, str] = {}
    lines = [line.split(None, 2) for line in log.read_text(errors="replace").splitlines()]
    # A child may be heard from before the call that made it returns.
    for pid, _, call in lines:
        if child := re.match(r"(?:clone3?|v?fork)\(.* = (\d+)$", call):
            parents[child[1]] = pid
    for pid, time, call in lines:
        if program := re.match(r'execve\("([^"]*)"', call):
            programs[pid] = program[1]
        elif opened := re.match(r"openat\(.* = \d+<(/(?!proc/|sys/|dev/).*)>$", call):
            yield [time, pid, parents.get(pid, 0), 0, programs.setdefault(pid, programs.get(parents.get(pid, ""), "")), "open", opened[1]]


def record(script: str, folder: Path) -> Path:
    work, log, trace = Path(tempfile.mkdtemp(dir=folder)), folder / "strace", folder / "trace.csv"
    subprocess.run(["strace", "-f", "--seccomp-bpf", "-qq", "-ttt", "-y", "-z", "-e", "trace=openat,execve,clone,clone3,fork,vfork", "-o", log, "bash", "-c", script],
                   cwd=work, env={**os.environ, "PROJECT": str(HERE.parents[1]), "HOME": str(work), "npm_config_offline": "true", "npm_config_update_notifier": "false"},
                   stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, timeout=900, check=False)
    with open(trace, "w", newline="") as file:
        csv.writer(file).writerows([["time", "pid", "ppid", "uid", "exe", "op", "path"], *opens_in(log)])
    return trace


def evaluate(trace: Path, *flags: object) -> Any:
    return json.loads(run(AUGURFS, "evaluate", trace, "--json", *flags))


def score_recordings(folder: Path) -> None:
    print("\n| Workload | Opens | First uses | α | `last` | `composite` | Best but `mix` | `mix` |\n|---|---|---|---|---|---|---|---|")
    for name, script in WORKLOADS.items():
        result = evaluate(record(script, folder), "--cache-files", 70, *(f"--predictor={each}" for each in SINGLE_FILE))
        for alpha in ("0", "0.5", "1"):
            ratios = {each: result["predictors"][each]["effective_miss_ratio_at"][alpha] for each in SINGLE_FILE}
            figures = [ratios["last"], ratios["composite"], min(ratios[each] for each in SINGLE_FILE[:-1]), ratios["mix"]]
            head = f"{name} | {result['references']} | {result['first_uses'] / result['references']:.0%}" if alpha == "0" else " | |"
            print(f"| {head} | {alpha} | {' | '.join(f'{figure:.3f}' for figure in figures)} |", flush=True)


def write_long_trace(path: Path, events: int, files: int) -> None:
    """Programs of 200 files each, some run far more often than others, with one open in twenty at random."""
    chooser = random.Random(1)
    programs = files // 200
    with open(path, "w") as out:
        out.write("time,pid,uid,exe,op,path\n")
        for turn in range(events // 200):
            program = turn // 2 % programs if turn % 2 else int(programs * chooser.random() ** 4)
            numbers = (chooser.randrange(files) if chooser.random() < 0.05 else program * 200 + i * 77 % 200 for i in range(200))
            out.writelines(f"{turn},{turn % 30000 + 2},0,/bin/p{program},open,/d{number // 100}/f{number}.x\n" for number in numbers)


def time_long_traces(folder: Path) -> None:
    print("\n| Events | Files | Predictor | µs an event | Model, MB | Whole process, MB |\n|---|---|---|---|---|---|")
    trace = folder / "long.csv"
    for events, files in ((1_000_000, 100_000), (10_000_000, 1_000_000)):
        write_long_trace(trace, events, files)
        for name in ("last", "composite", "mix"):
            with subprocess.Popen([AUGURFS, "evaluate", trace, "--predictor", name, "--json"], stdout=subprocess.PIPE) as process:
                assert process.stdout is not None
                result = json.load(process.stdout)["predictors"][name]
                peak = os.wait4(process.pid, 0)[2].ru_maxrss * 1024
            print(f"| {events:,} | {files:,} | `{name}` | {result['microseconds_per_event']:.2f} | {result['memory_bytes'] / 1e6:.0f} | {peak / 1e6:.0f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=["recorded", "long"], help="default: both")
    part = parser.parse_args().part
    with tempfile.TemporaryDirectory(prefix="augurfs-bench-") as folder:
        if part != "long":
            score_recordings(Path(folder))
        if part != "recorded":
            time_long_traces(Path(folder))


if __name__ == "__main__":
    main()
