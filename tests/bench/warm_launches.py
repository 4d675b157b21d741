"""The launches with everything in the kernel's caches."""

import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import ExitStack

from meter import Sample, in_turn, measure
from programs import launch, run
from rig import Rig
from tables import Results

WARM_UPS = 2
# As between real launches, short kernel timeouts run out.
PAUSE = 1.0


def time_warm(rig: Rig, ways: Sequence[str], names: Sequence[str], rounds: int) -> Results:
    """All ways are mounted at once on the same files, and take turns at each launch."""
    beneath = rig.disk / "ways" / "ext4"
    beneath.mkdir(parents=True, exist_ok=True)
    # Chromium writes, and the peers would not see what another way wrote.
    profiles = {way: "profile" if way == "augurfs" else f"profile-{way}" for way in ways}
    results: dict[str, dict[str, list[Sample]]] = {way: defaultdict(list) for way in ways}
    with ExitStack() as stack:
        for copy in set(profiles.values()) - {"profile"}:
            run("cp", "-a", rig.tree / "profile", rig.tree / copy)
            stack.callback(run, "rm", "-r", rig.tree / copy)
        # It shows the plain tree even while augurfs covers that.
        run("mount", "--make-private", rig.disk / "fs")
        run("mount", "--bind", rig.tree, beneath)
        stack.callback(run, "umount", beneath)
        views = {way: stack.enter_context((rig.augurfs if way == "augurfs" else rig.view(way, beneath)).mounted()) for way in ways}
        daemons = {way: view.daemons() for way, view in views.items()}
        ended: dict[tuple[str, str], float] = defaultdict(float)
        for turn in range(-WARM_UPS, rounds):
            for name in names:
                for way in in_turn(ways, turn):
                    time.sleep(max(0, ended[way, name] + PAUSE - time.monotonic()))
                    sample = measure(lambda: launch(name, views[way].path, profiles[way]), daemons[way])
                    ended[way, name] = time.monotonic()
                    if turn >= 0:
                        results[way][name].append(sample)
    return results
