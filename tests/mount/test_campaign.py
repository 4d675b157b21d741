"""A short, seeded run of each part of the fault campaign, and the proof that its checks can fail."""

import collections
import os
import shutil

import pytest
from campaign import model, parts
from campaign.model import Violation
from campaign.rig import LIBRARY, WRITERS, Rig
from harness import AUGURFS, needs_root

pytestmark = needs_root


@pytest.mark.parametrize("part, count, apart, first_turn", [
    ("kills", 2, False, 0), ("crashes", 2, True, 0), ("power-cuts", 1, True, 0), ("full-disks", 1, True, 0), ("read-only", 1, False, 0),
    ("io-errors", 1, False, 0), ("damage", 1, True, 8)])
def test_nothing_is_lost(scratch, part, count, apart, first_turn):
    counts = collections.Counter()
    parts.run_part(part, count, AUGURFS, scratch / "rig", apart, 1, counts, first_turn)
    assert counts["faults"] == count and counts["steps"] > 0 and counts["files"] > 100


def test_the_control_runs_without_augurfs(scratch):
    counts = collections.Counter()
    parts.run_part("power-cuts", 1, None, scratch / "rig", False, 1, counts)
    assert counts["faults"] == 1 and counts["steps"] > 0 and counts["files"] > 100


@pytest.fixture
def rig(scratch):
    with Rig(AUGURFS, scratch / "rig", True, 1) as made:
        made.mount(over_itself=False, born_hot="always")
        yield made


def test_the_checks_notice_harm_beneath_the_mount(rig):
    path = rig.source / LIBRARY / "part0/file0"
    sound = path.read_bytes()
    for complaint, harm in {"wrong byte at 700": lambda: path.write_bytes(sound[:700] + b"\0" + sound[701:]), "bytes, not": lambda: os.truncate(path, 10),
                            "file0 is lost": path.unlink, "is a stray": lambda: path.with_name(".augurfs-0123456789abcdef.part").touch()}.items():
        harm()
        with pytest.raises(Violation, match=complaint):
            rig.verify()
        path.write_bytes(sound)


def test_the_checks_notice_a_newborn_that_a_kill_loses(rig):
    rig.arm("birth.moving")
    (rig.path / WRITERS[0] / "new").write_text("written")
    rig.model.names[WRITERS[0]].now[0].names["new"] = model.Values(model.File(b"written"))
    rig.kill()
    rig.clear_mount()
    shutil.rmtree(rig.state / "born")
    rig.mount()
    with pytest.raises(Violation, match="new is lost"):
        rig.verify()


def test_the_checks_notice_a_disk_that_only_pretends_to_flush(rig):
    rig.disks.ask("ignore_flushes")
    rig.add_file()
    with pytest.raises(Violation, match="is lost"):
        rig.power_cycle()
        rig.verify(durable=True)
