"""Ten programs share a hot region that has room for about four."""

import json
import random
import shutil

from programs import AUGURFS, run
from rig import Rig

USES = (3, 12, 2, 5, 2, 20, 3, 8, 2, 2)
FILES = 250


def time_crowded_region(rig: Rig) -> None:
    """Each program is a copy of cat that reads its own random sample of the system's headers."""
    headers = sorted(path for path in (rig.tree / "include").rglob("*") if path.is_file() and not path.is_symlink())
    sample = random.Random(2).sample([path for path in headers if 0 < path.stat().st_size < 100_000], FILES * len(USES))
    commands = [[shutil.copy("/bin/cat", rig.folder / f"program{i}"), *sample[i :: len(USES)]] for i in range(len(USES))]
    state = rig.tree / "crowded-state"
    flags = ["--state", str(state), "--hot-size", str(sum(path.stat().st_size for path in sample) * 45 // 100)]

    with rig.unmounting():
        rig.augurfs.mount(*flags)
        for turn in range(max(USES)):
            for command, uses in zip(commands, USES):
                if turn < uses:
                    run(*command, quiet=True)
        run(AUGURFS, "repack", rig.tree)
        hot = [sum(json.loads(run(AUGURFS, "explain", path, "--json"))["hot"] for path in command[1:]) for command in commands]

    print("\n| Uses | Files in the region | ext4 on `hdd`, s | augurfs, s | Gain |\n|---|---|---|---|---|")
    with rig.state_kept(state) as restore:
        for i in sorted(range(len(USES)), key=lambda i: -USES[i]):
            rig.make_cold("hdd")
            plain = rig.measure(lambda: run(*commands[i], quiet=True)).seconds

            def mounted() -> None:
                rig.augurfs.mount(*flags)
                run(*commands[i], quiet=True)

            rig.make_cold("hdd")
            with rig.unmounting():
                ours = rig.measure(mounted).seconds
            restore()
            print(f"| {USES[i]} | {100 * hot[i] // FILES}% | {plain:.2f} | {ours:.2f} | {plain / ours:.1f}× |", flush=True)
    shutil.rmtree(state)
