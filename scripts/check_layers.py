"""Checks that includes point only down the list of folders, and that only fs/ knows libfuse."""

import re
import sys
from collections.abc import Iterator
from pathlib import Path

LAYERS = ["base", "trace", "predict", "layout", "cache", "fs", "cli"]


def faults() -> Iterator[str]:
    for height, layer in enumerate(LAYERS):
        for path in sorted([*Path(layer).rglob("*.h"), *Path(layer).rglob("*.cpp")]):
            for included in re.findall(r'^#include ["<](.*)[">]', path.read_text(), re.MULTILINE):
                if included.partition("/")[0] in LAYERS[height + 1 :] or (included.startswith("fuse") and layer != "fs"):
                    yield f"{path} may not include {included}"


if __name__ == "__main__":
    sys.exit("\n".join(faults()) or 0)
