"""Running augurfs, the launches, and other programs."""

import os
import subprocess
from pathlib import Path

HERE = Path(__file__).resolve().parent
AUGURFS = Path(os.environ.get("AUGURFS", HERE.parents[1] / "build" / "augurfs"))
TIMEOUT = 600
# The headline figures are of the first three. The others show whether the gains hold for programs of other kinds.
LAUNCHES = ("py", "cxx", "npm")
OTHER_LAUNCHES = ("perl", "chromium")


def run(*command: object, quiet: bool = False) -> str:
    """Returns what it printed, unless that is to be thrown away."""
    output = subprocess.DEVNULL if quiet else subprocess.PIPE
    return subprocess.run([str(word) for word in command], check=True, stdout=output, text=True, timeout=TIMEOUT).stdout or ""


def launch(name: str, root: Path, *arguments: str) -> None:
    run(HERE / "launches.sh", name, root, *arguments)
