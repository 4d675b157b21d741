"""Prints results as the tables of docs/performance.md."""

import statistics
from collections.abc import Iterable, Mapping, Sequence

from meter import Sample, median, time_ratio

# By way, then by launch: one sample for each round.
Results = Mapping[str, Mapping[str, Sequence[Sample]]]


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


def print_launches(title: str, results: Results, launches: Sequence[str], *, as_gain: bool, device: bool) -> None:
    """Every way is set against the first. Launches that were not timed are left out."""
    base = next(iter(results))
    launches = [name for name in launches if name in results[base]]
    if not launches:
        return

    def row(way: str) -> list[str]:
        def total(field: str) -> float:
            return sum(median(results[way][name], field) for name in launches)

        ratio = statistics.geometric_mean(time_ratio(results[way][name], results[base][name]) for name in launches)
        cells = [way, *(f"{median(results[way][name]):.2f}" for name in launches), f"{1 / ratio if as_gain else ratio:.2f}×"]
        cells += [f"{total('daemon_cpu'):.2f}", f"{total('machine_cpu'):.2f}"]
        return cells + ([f"{total('reads'):.0f}", f"{total('read_bytes') / 1e6:.0f}", f"{total('seeks'):.0f}"] if device else [])

    header = [f"{title}, seconds", *launches, f"Gain over {base}" if as_gain else f"Time over {base}'s", "Daemon CPU", "Machine CPU"]
    print_table(header + (["Device reads", "MB read", "Seeks"] if device else []), map(row, results))
