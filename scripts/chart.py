#!/usr/bin/python3
"""Draws docs/launches.svg, the README's chart, from the tables of docs/performance.md."""

from dataclasses import dataclass
from html import escape
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1] / "docs"
# The first cell of a table, and the heading of its bars.
CASES = {
    "Cold on `hdd`, seconds": "Cold, on a hard disk (modelled)",
    "Cold on `net`, seconds": "Cold, on a network disk (modelled)",
    "Cold on `none`, seconds": "Cold, on a disk with no delay",
    "Warm, seconds": "Warm",
}
WAYS = ("ext4", "bindfs", "mergerfs", "augurfs")
LAUNCHES = ("py", "cxx", "npm")

WIDTH, MARGIN, BARS_LEFT, LONGEST_BAR, LINE, BAR = 640, 16, 92, 410, 18, 12
# It has a background of its own, since the page around it may not follow the system's scheme.
STYLE = """
text { font: 13px system-ui, sans-serif; fill: #1f2328 }
.page { fill: #ffffff } .bar { fill: #a8b1bb } .bar.ours { fill: #0969da } .note { fill: #59636e }
text.ours, .heading { font-weight: 600 }
@media (prefers-color-scheme: dark) {
  text { fill: #f0f6fc }
  .page { fill: #0d1117 } .bar { fill: #59636e } .bar.ours { fill: #4493f8 } .note { fill: #9198a1 }
}
"""

# By the first cell of the row, then by the column's heading.
Table = dict[str, dict[str, str]]


@dataclass(frozen=True)
class Bar:
    way: str
    seconds: float
    gain: float

    def label(self) -> str:
        time = f"{self.seconds:.1f} s"
        if self.way != "augurfs":
            return time
        factor = f"{max(self.gain, 1 / self.gain):.1f}"
        if factor == "1.0":
            return f"{time}, level with ext4"
        return f"{time}, {factor}× faster" if self.gain > 1 else f"{time}, {factor}× the time"


def read_tables(page: str) -> dict[str, Table]:
    tables = {}
    for block in page.split("\n\n"):
        if block.startswith("|"):
            header, _, *rows = ([cell.strip() for cell in line.strip("|").split("|")] for line in block.splitlines())
            tables[header[0]] = {row[0]: dict(zip(header, row)) for row in rows}
    return tables


def bars_of(table: Table) -> list[Bar]:
    def gain(row: dict[str, str]) -> float:
        if "Gain over ext4" in row:
            return float(row["Gain over ext4"].rstrip("×"))
        return 1 / float(row["Time over ext4's"].rstrip("×"))

    return [Bar(way, sum(float(table[way][name]) for name in LAUNCHES), gain(table[way])) for way in WAYS if way in table]


def text(x: float, y: float, words: str, style: str) -> str:
    return f'<text x="{x:.0f}" y="{y}" class="{style}">{escape(words)}</text>'


def draw(cases: dict[str, list[Bar]]) -> str:
    scale = LONGEST_BAR / max(bar.seconds for bars in cases.values() for bar in bars)
    y = MARGIN + BAR
    shapes = [text(MARGIN, y, "Three launches (Python, C++, npm), in all. Shorter is better.", "note")]
    for heading, bars in cases.items():
        y += LINE * 3 // 2
        shapes.append(text(MARGIN, y, heading, "heading"))
        for bar in bars:
            y += LINE
            ours, length = bar.way == "augurfs", bar.seconds * scale
            style = "ours" if ours else "note"
            shapes += [text(MARGIN, y, bar.way, style),
                       f'<rect x="{BARS_LEFT}" y="{y - BAR + 1}" width="{length:.1f}" height="{BAR}" rx="2" class="bar{" ours" * ours}"/>',
                       text(BARS_LEFT + length + 6, y, bar.label(), style)]
    summary = " ".join(f"{heading}: {'; '.join(f'{bar.way} {bar.label()}' for bar in bars)}." for heading, bars in cases.items())
    height = y + MARGIN
    return "\n".join([
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" viewBox="0 0 {WIDTH} {height}" role="img">',
        "<!-- Drawn by scripts/chart.py. -->", f"<title>{escape(summary)}</title>", f"<style>{STYLE}</style>",
        f'<rect width="{WIDTH}" height="{height}" rx="6" class="page"/>', *shapes, "</svg>\n"])


def main() -> None:
    page = DOCS / "performance.md"
    tables = read_tables(page.read_text(encoding="utf-8"))
    try:
        cases = {heading: bars_of(tables[title]) for title, heading in CASES.items() if title in tables}
    except KeyError as column:
        raise SystemExit(f"a table of launches in {page} has no column {column}; run scripts/bench with all three launches and ext4") from None
    if not cases:
        raise SystemExit(f"{page} has no table of launches; paste in those of scripts/bench")
    (DOCS / "launches.svg").write_text(draw(cases), encoding="utf-8")
    print(f"drew {DOCS / 'launches.svg'}: {'; '.join(cases)}")


if __name__ == "__main__":
    main()
