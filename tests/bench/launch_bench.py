"""Times real program launches through augurfs, beside plain ext4, bindfs, mergerfs, ideal readahead and plain sshfs."""

import argparse
import functools
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path

from cold_launches import FAST_STATE, IDEAL, ROWS, UNTRAINED, ColdLaunches
from crowded import time_crowded_region
from options import add_parts, announced, chosen_parts, positive, scratch_folder
from over_sshfs import DELAYS, REMOTE_WAYS, Remote
from peers import WAYS, check_caches
from programs import LAUNCHES, OTHER_LAUNCHES
from rig import Rig
from tables import Results, print_launches
from warm_launches import time_warm

# In the order in which they run: each disk is packed once, and what alters the state or the tree comes last.
ROUNDS = {"net": 1, "together-net": 1, "hdd": 1, "together": 1, "random": 1, "none": 3, "warm": 5, "crowded": 1, "changed": 1, **dict.fromkeys(DELAYS, 1)}
TOGETHER = (*LAUNCHES, "perl")
MODELS = {"net": "net", "together-net": "net", "hdd": "hdd", "together": "hdd", "none": "none", "warm": "none", "changed": "hdd"}
COLD_ROWS = {"net": (*WAYS, IDEAL, "`--hot-size 0`"), "hdd": (*WAYS, UNTRAINED, IDEAL, "`--hot-size 0`", FAST_STATE), "none": WAYS}


def print_both_kinds(title: str, results: Results, *, as_gain: bool = True, device: bool = True) -> None:
    print_launches(title, results, LAUNCHES, as_gain=as_gain, device=device)
    print_launches(f"{title}, other kinds", results, OTHER_LAUNCHES, as_gain=as_gain, device=device)


def chosen_rows(only: Sequence[str], usual: Sequence[str], possible: Sequence[str]) -> Sequence[str]:
    return [row for row in possible if row.replace("`", "") in only] or usual


def time_part(bench: ColdLaunches, part: str, rounds: int, names: Sequence[str], options: argparse.Namespace) -> None:
    rows = functools.partial(chosen_rows, options.only)
    if part in MODELS and MODELS[part] != bench.packed_for:
        bench.repack(MODELS[part])
    if part in COLD_ROWS:
        print_both_kinds(f"Cold on `{part}`", bench.time_launches(part, bench.ways(rows(COLD_ROWS[part], ROWS)), names, rounds))
    elif part == "warm":
        print_both_kinds("Warm", time_warm(bench.rig, rows(WAYS, WAYS), names, rounds), as_gain=False, device=False)
    elif part == "random":
        results = bench.time_random("hdd", rows(WAYS, WAYS), rounds, options.random_files)
        print_launches("Random opens on `hdd`", results, [f"{options.random_files} files"], as_gain=False, device=True)
    elif part == "crowded":
        time_crowded_region(bench.rig)
    elif part == "changed":
        print_both_kinds("Cold on `hdd`, 5% changed", bench.time_changed("hdd", rounds))
    else:
        bench.time_together(MODELS[part], bench.ways(rows(WAYS, [row for row in ROWS if row != IDEAL])), names if options.launch else TOGETHER, rounds)


def time_on_disk(folder: Path, parts: Mapping[str, int], names: Sequence[str], options: argparse.Namespace) -> None:
    rig = Rig(folder)
    with ExitStack() as stack:
        with announced("making the disk"):
            check_caches(folder)
            stack.enter_context(rig.prepared(options.keep))
        with announced("training"):
            bench = ColdLaunches(rig, names)
        for part, rounds in parts.items():
            with announced(part):
                time_part(bench, part, rounds, names, options)


def main() -> None:
    every_row = [row.replace("`", "") for row in dict.fromkeys([*ROWS, *REMOTE_WAYS])]
    parser = argparse.ArgumentParser(description=__doc__)
    add_parts(parser, list(ROUNDS))
    parser.add_argument("--cold-rounds", type=positive, help="of the cold parts that name none; default: 1, and 3 for none")
    parser.add_argument("--warm-rounds", type=positive, help="default: 5")
    parser.add_argument("--only", action="append", default=[], choices=every_row, metavar="ROW",
                        help=f"repeatable; a part that has none of them keeps its own. Write --only='ROW', of: {'; '.join(every_row)}")
    parser.add_argument("--launch", action="append", choices=[*LAUNCHES, *OTHER_LAUNCHES], help="train and time only these; repeatable")
    parser.add_argument("--random-files", type=positive, default=400, metavar="N", help="how many the part random opens; default: %(default)s")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep the untrained disk here, and use it again")
    options = parser.parse_args()
    parts = chosen_parts(options.parts, {part: (options.warm_rounds if part == "warm" else options.cold_rounds) or rounds for part, rounds in ROUNDS.items()})
    names = [name for name in (*LAUNCHES, *OTHER_LAUNCHES) if not options.launch or name in options.launch]

    with scratch_folder() as folder:
        if local := {part: rounds for part, rounds in parts.items() if part not in DELAYS}:
            time_on_disk(folder, local, names, options)
        if remote_parts := [part for part in parts if part in DELAYS]:
            remote = Remote(folder, names if options.launch else LAUNCHES)
            for part in remote_parts:
                with announced(part):
                    results = remote.time_launches(part, chosen_rows(options.only, ("sshfs", "augurfs"), list(REMOTE_WAYS)), parts[part])
                    print_both_kinds(f"Cold on `{part}`", results, device=False)


if __name__ == "__main__":
    main()
