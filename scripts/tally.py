"""Adds up the outcomes that scripts/test left in a folder, and fails if any did."""

import sys
from collections import Counter
from pathlib import Path
from xml.etree import ElementTree


def outcome_of(case: ElementTree.Element) -> str:
    tags = {child.tag for child in case}
    if tags & {"failure", "error"}:
        return "failed"
    return "skipped" if "skipped" in tags else "passed"


def count(step: Path) -> Counter[str]:
    outcome = step.read_text().strip()
    try:
        reports = [ElementTree.parse(report) for report in step.parent.glob(f"{step.stem}.*xml")]
    except (OSError, ElementTree.ParseError):
        return Counter(["failed"])
    if not reports:
        return Counter([outcome])
    cases = Counter(outcome_of(case) for report in reports for case in report.iter("testcase"))
    if not cases or (outcome == "failed" and not cases["failed"]):
        cases["failed"] += 1
    return cases


def main() -> int:
    totals = sum((count(step) for step in Path(sys.argv[1]).glob("*.outcome")), Counter[str]())
    print(f"{totals['passed']} passed, {totals['failed']} failed, {totals['skipped']} skipped")
    return 1 if totals["failed"] else 0


if __name__ == "__main__":
    sys.exit(main())
