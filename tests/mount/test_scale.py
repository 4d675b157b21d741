"""What the daemon leaves undone to stay cheap."""

from harness import augurfs, make_files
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
