"""The command line that the benchmarks with parts share."""

import argparse
import os
import signal
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path


def add_parts(parser: argparse.ArgumentParser, parts: Sequence[str]) -> None:
    def part(text: str) -> tuple[str, int | None]:
        name, _, rounds = text.partition("=")
        if name not in parts:
            raise argparse.ArgumentTypeError(f"there is no part {name}; choose from {', '.join(parts)}")
        return name, positive(rounds) if rounds else None

    parser.add_argument("parts", nargs="*", type=part, metavar="PART[=ROUNDS]", help=f"any of {', '.join(parts)}; default: all")


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) == 0:
        raise argparse.ArgumentTypeError(f"{text} is not a whole number above 0")
    return int(text)


def chosen_parts(given: Sequence[tuple[str, int | None]], usual_rounds: Mapping[str, int]) -> dict[str, int]:
    """The rounds of each part that is to run, in the order of `usual_rounds`."""
    asked = dict(given)
    return {part: asked.get(part) or rounds for part, rounds in usual_rounds.items() if part in asked or not asked}


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """For disks and mounts, which SIGTERM then also takes down."""
    if os.geteuid() != 0:
        raise SystemExit("this benchmark mounts disks of its own; run it as root")
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    with tempfile.TemporaryDirectory(prefix="augurfs-bench-") as name:
        yield Path(name).resolve()


@contextmanager
def announced(step: str) -> Iterator[None]:
    """Says how long it took on standard error, which leaves the output to the tables."""
    start = time.monotonic()
    yield
    print(f"{step} took {time.monotonic() - start:.0f} s", file=sys.stderr, flush=True)
