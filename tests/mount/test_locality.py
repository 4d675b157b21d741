"""The model of the disk that the replay benchmark reports on."""

import csv
import io
import sys
from pathlib import Path

from harness import augurfs


def test_shares_of_the_hot_region_in_a_case_worked_by_hand(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).resolve().parents[1] / "bench")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    from locality import shares_in_region

    half = "{0},create,/home/me/{0}.lock,\n{0},unlink,/home/me/{0}.lock,\n{0},create,/data/{0}.txt,20000\n{0},open,/data/old,100\n"
    text = augurfs("trace", "export", "-", input="time,op,path,size\n" + half.format(1) + half.format(2)).stdout
    # Reads: four directories and one block of old. Writes: the lock's inode and directory twice each, and the
    # text's inode, directory and two blocks.
    assert shares_in_region(list(csv.DictReader(io.StringIO(text)))) == {
        "Perfect": (1, 1, 1), "HotDir": (3 / 13, 1 / 5, 2 / 8), "HotFile": (2 / 13, 0, 2 / 8), "HotDir+HotFile": (5 / 13, 1 / 5, 4 / 8)}
