"""A few seconds of scripts/soak, and that it notices what it is there to notice."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from harness import AUGURFS, TIMEOUT, eventually, is_mounted, report

SOAK = Path(__file__).resolve().parents[1] / "soak"


def start(scratch, *flags):
    return subprocess.Popen([sys.executable, "-B", SOAK / "soak.py", "--augurfs", AUGURFS, "--in", scratch, "--json", *flags], stdout=subprocess.PIPE)


def outcome(soak):
    figures = json.loads(soak.communicate(timeout=4 * TIMEOUT)[0])
    assert soak.returncode == bool(figures["faults"])
    return figures


@pytest.mark.slow
@pytest.mark.any_user
def test_a_short_soak(scratch):
    names = ("access", "dentry", "dir", "fallocate", "hdd", "lockf", "rename", "xattr")
    figures = outcome(start(scratch, "--duration", "6", "--round", "6", "--at-once", "8", *(f"--stressor={name}" for name in names)))
    assert figures["faults"] == [] and figures["fail_on_a_plain_directory_too"] == {}
    assert figures["fio_verified_bytes"] and figures["documents_verified"] and figures["files"]["compress"] and sum(figures["operations"].values())


@pytest.mark.slow
@pytest.mark.any_user
@pytest.mark.parametrize("trouble", ["wrong bytes", "warning", "overdue"])
def test_the_soak_notices(scratch, trouble):
    soak = start(scratch, "--duration", "3", "--round", "3", "--stressor", "touch", *(["--patience", "5"] if trouble == "overdue" else []))
    folder = eventually(lambda: next(scratch.glob("augurfs-soak-*/source/stress"), None), TIMEOUT).parents[1]
    if trouble == "wrong bytes":
        for number in range(60):
            (folder / f"mount/documents/d{number % 6}/f{number}").write_text("other")
    elif trouble == "warning":
        with open(folder / "log", "a") as log:
            log.write("[warning] planted\n")
    else:
        status = report("status", folder / "mount")
        for pid in filter(None, (status.get("supervisor", {}).get("pid"), status["pid"])):
            os.kill(pid, signal.SIGSTOP)
    assert any(trouble in fault for fault in outcome(soak)["faults"]) and not is_mounted(folder / "mount")


def test_growth_is_told_from_warming_up(monkeypatch):
    monkeypatch.syspath_prepend(SOAK)
    from soak import Sample, growth_in
    warming = [Sample(min(20 + 30 * i, 100), 40 + i % 3, 12) for i in range(12)]
    leaking = [Sample(100 + 10 * i, 40 + 5 * i, 12) for i in range(12)]
    assert growth_in(warming) == [] and [text.split()[0] for text in growth_in(leaking)] == ["memory", "descriptors"]
    # Over half an hour: 2 MiB a minute, and a rise that ends early but high.
    assert growth_in([Sample(60 + i / 3, 40, 12) for i in range(180)])
    assert growth_in([Sample(min(20 * i, 500), 40, 12) for i in range(180)])
