"""Measures `augurfs anomaly` on the public command histories of Schonlau and of Purdue."""

import argparse
import json
import tempfile
from collections.abc import Iterable
from pathlib import Path

from programs import AUGURFS, HERE, run

Scored = list[tuple[float, bool, bool]]  # The score, whether it was called unusual, and whether it is a stranger's.


def score_user(data: Path, user: int, folder: Path) -> Scored:
    lines = (data / f"User{user}").read_text().splitlines(keepends=True)
    (folder / "train").write_text("".join(lines[:5000]))
    (folder / "test").write_text("".join(lines[5000:]))
    blocks = json.loads(run(AUGURFS, "anomaly", "--train", folder / "train", "--test", folder / "test", "--json"))["blocks"]
    labels = [row.split()[user - 1] == "1" for row in (data / "labels.txt").read_text().splitlines()]
    return [(block["score"], block["unusual"], label) for block, label in zip(blocks, labels, strict=True)]


def share(truths: Iterable[float]) -> float:
    values = list(truths)
    return sum(values) / len(values)


def print_row(name: str, blocks: Scored) -> None:
    own = sorted((score for score, _, stranger in blocks if not stranger), reverse=True)
    strange = [score for score, _, stranger in blocks if stranger]
    area = share((one > other) + (one == other) / 2 for one in strange for other in own)
    hits = [share(score > own[int(rate * len(own))] for score in strange) for rate in (0.01, 0.05)]
    called = [share(unusual for _, unusual, stranger in blocks if stranger == wanted) for wanted in (True, False)]
    print(f"| {name} | {len(strange)} of {len(blocks)} | {area:.3f} | {hits[0]:.1%} | {hits[1]:.1%} | {called[0]:.1%}, {called[1]:.1%} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=HERE.parents[2] / "shared/data", help="holds schonlau/ and purdue/")
    data = parser.parse_args().data
    if not (data / "schonlau").is_dir() or not (data / "purdue").is_dir():
        raise SystemExit(f"there is no schonlau/ or purdue/ in {data}; give their folder with --data")

    with tempfile.TemporaryDirectory(prefix="augurfs-bench-") as folder:
        users = {user: score_user(data / "schonlau", user, Path(folder)) for user in range(1, 26)}
    print("| Users | Strangers' blocks | Area | Hits at 1% | Hits at 5% | Hits and false alarms at its own threshold |\n|---|---|---|---|---|---|")
    for name, numbers in (("All 25", range(1, 26)), ("Odd", range(1, 26, 2)), ("Even", range(2, 26, 2))):
        print_row(name, [block for user in numbers for block in users[user]])

    # USER0 and USER1 are one person.
    for numbers in (range(1, 9), range(9), range(0, 9, 2), range(1, 9, 2)):
        print(f"\nPurdue, users {list(numbers)}\n{run(AUGURFS, 'anomaly', '--gap', *(data / f'purdue/USER{user}' for user in numbers))}", end="")


if __name__ == "__main__":
    main()
