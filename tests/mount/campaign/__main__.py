import argparse
import collections
import os
import shutil
import signal
import sys
import tempfile
import time
import traceback
from pathlib import Path

from .parts import PARTS, PLAIN_PARTS, run_part

COLUMNS = {"faults": "faults", "aimed": "aimed", "injected": "bad I/Os", "steps": "steps", "failed": "failed", "born": "born hot",
           "repack": "repacks", "hot_hits": "hot hits", "prefetched": "prefetched", "compress": "compressed", "restore": "restored",
           "files": "files checked", "megabytes": "MB checked", "bare": "without state", "checks": "clean checks",
           "kept_aside": "kept aside", "stale_tails": "stale tails", "seconds": "seconds"}
PLACES = {"beside": [False], "apart": [True], "both": [False, True]}


def part_and_count(text):
    name, _, count = text.partition("=")
    if name not in PARTS or not (count or "1").isdigit():
        raise argparse.ArgumentTypeError(f"{text} is no part; give one of {', '.join(PARTS)}, or one with =COUNT")
    return name, int(count) if count else None


def print_table(results):
    rows = [["", *results], *([title, *(f"{round(counts[key]):,}" for counts in results.values())] for key, title in COLUMNS.items())]
    widths = [max(map(len, column)) for column in zip(*rows)]
    for title, *cells in rows:
        print(title.ljust(widths[0]), *(cell.rjust(width + 1) for cell, width in zip(cells, widths[1:])))


def main():
    parser = argparse.ArgumentParser(prog="scripts/faults", description="Runs faults against the augurfs that AUGURFS names. See docs/failures.md.")
    parser.add_argument("parts", nargs="*", type=part_and_count, metavar="PART[=COUNT]",
                        help="by default all: " + " ".join(f"{name}={count}" for name, (_, count) in PARTS.items()))
    parser.add_argument("--seed", type=int, default=1, help="of the workers' steps and the faults' choices (1)")
    parser.add_argument("--scale", type=float, default=1, help="multiplies the default counts (1)")
    parser.add_argument("--state", choices=PLACES, default="both", help="on the source's disk, on another, or half of the faults each (both)")
    parser.add_argument("--first-turn", type=int, default=0, help="where to begin in a part's list of cases (0)")
    parser.add_argument("--plain", action="store_true", help=f"the control: {', '.join(PLAIN_PARTS)} on the ext4 itself, without augurfs")
    options = parser.parse_args()
    known = PLAIN_PARTS if options.plain else PARTS
    if any(name not in known for name, _ in options.parts):
        parser.error(f"--plain has no daemon and no state to harm; give some of {', '.join(known)}")
    binary = None if options.plain else os.environ["AUGURFS"]
    signal.signal(signal.SIGTERM, signal.default_int_handler)

    results, failures = {}, 0
    for name, count in options.parts or [(name, None) for name in known]:
        count = max(1, round(PARTS[name][1] * options.scale)) if count is None else count
        counts = results.setdefault(name, collections.Counter())
        places = PLACES["beside" if options.plain else options.state]
        for i, apart in enumerate(places):
            folder, start = Path(tempfile.mkdtemp(prefix="augurfs-faults-")).resolve(), time.monotonic()
            share = (count + i) // len(places)
            where = "without augurfs" if options.plain else "with the state " + ("on another disk" if apart else "beside the source")
            print(f"{name}: {share} {where}", file=sys.stderr)
            try:
                run_part(name, share, binary, folder, apart, options.seed, counts, options.first_turn)
                shutil.rmtree(folder)
            except Exception:
                failures += 1
                print(f"{traceback.format_exc(-3)}The log of the daemon and of e2fsck, the last steps and the disks' images are in {folder}", file=sys.stderr)
            counts["seconds"] += time.monotonic() - start
        counts["megabytes"] = counts["bytes"] / 1e6
    print_table(results)
    print(f"FAILED in {failures} runs" if failures else "No synced byte was lost, and no wrong byte served.")
    return 1 if failures else 0


sys.exit(main())
