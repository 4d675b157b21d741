"""What the daemon leaves undone to stay cheap."""

import re
from pathlib import Path

import pytest
from harness import augurfs, make_files, report
from test_prefetch import cached, launch


def test_a_launch_that_begins_warm_is_still_fetched_for(idle):
    warm = [f"warm/{name}" for name in make_files(idle.source / "warm", 640, 100)]
    late = [f"late/{name}" for name in make_files(idle.source / "late", 80, 100)]
    idle.mount()
    launch(idle, warm + late)
    idle.remount()
    launch(idle, warm + late, 4)
    augurfs("evict", idle.path / "late")
    assert launch(idle, warm + late, 680, lambda: cached(idle, late[-1:])) == [True]


def test_little_is_fetched_for_a_program_that_never_repeats_itself(idle):
    names = make_files(idle.source, 4 * 40, 100)
    runs = [[names[i * 7 % 40 * 4 + run] for i in range(40)] for run in range(4)]
    idle.mount()
    for run in runs[:3]:
        launch(idle, run)
    idle.remount()
    launch(idle, runs[3][:3], 1)
    assert idle.wait_for_prefetch()["prefetch"]["issued"] <= 16


# A sanitizer holds freed memory back.
@pytest.mark.slow
def test_forgetting_does_not_hold_two_models_at_once(idle):
    rows = (f"{1000 + i / 100},{i // 1000 + 1},0,/bin/tool,open,/r/{i:06}\n" for i in range(120_000))
    augurfs("trace", "import", idle.source, "-", "--root", "/r", input="time,pid,uid,exe,op,path\n" + "".join(rows))
    idle.mount("--hot-size", "0")
    status = idle.status()
    assert status["known_files"] == 120_000

    def peak():
        return int(re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{status['pid']}/status").read_text())[1])

    before = peak()
    assert report("forget", idle.path, "--path", "049999$")["events"] == 1
    assert peak() < 1.35 * before
