"""Real programs, working in the mount."""

import os
import subprocess

import pytest
from harness import shell

pytestmark = [pytest.mark.any_user, pytest.mark.concurrent]


@pytest.fixture
def home(mounts, monkeypatch):
    mount = mounts(over_itself=True)
    mount.mount()
    monkeypatch.setenv("HOME", str(mount.path))
    return mount


def test_git(home):
    shell("""git config --global user.name Test; git config --global user.email test@example.invalid
             git init -q -b main one; cd one
             for i in $(seq 60); do mkdir -p d$((i % 7)); seq $i 500 > d$((i % 7))/f$i; done
             git add .; git commit -qm first
             git checkout -qb side; sed -i 1d d1/*; git mv d2 moved; git commit -qam side
             git checkout -q main; echo more >> d3/f3; git commit -qam main; git merge -q side -m merge
             git gc -q; cd ..; git clone -q one two""", home.path)
    check = "for r in one two; do git -C $r fsck --strict; git -C $r status --porcelain; git -C $r rev-list --count HEAD; done"
    assert shell(check, home.path) == "4\n4\n"
    home.unmount()
    assert shell(check, home.source) == "4\n4\n"


def test_sqlite_in_wal_mode_with_two_writers(home):
    assert shell("sqlite3 db 'pragma journal_mode=wal; create table t(writer, n, padding)'", home.path) == "wal\n"
    writers = [subprocess.Popen(["sqlite3", "-bail", "db"], cwd=home.path, stdin=subprocess.PIPE, text=True) for _ in range(2)]
    for number, writer in enumerate(writers):
        writer.stdin.write(".timeout 60000\npragma synchronous=normal;\n")
        writer.stdin.writelines(f"insert into t values({number}, {n}, randomblob(3000));\n" for n in range(300))
        writer.stdin.close()
    assert [writer.wait(120) for writer in writers] == [0, 0]
    check = "sqlite3 db 'pragma integrity_check; select count(*), sum(n) from t'"
    assert shell(check, home.path) == "ok\n600|89700\n"
    home.unmount()
    assert shell(check, home.source) == "ok\n600|89700\n"


def test_a_parallel_build(home):
    top = home.path
    (top / "step.h").write_text("#define STEP 1\n")
    for i in range(16):
        (top / f"part{i}.c").write_text(f'#include "step.h"\nint part{i}(void) {{ return {i} * STEP; }}\n')
    declarations = "".join(f"int part{i}(void);" for i in range(16))
    total = "+".join(f"part{i}()" for i in range(16))
    (top / "main.c").write_text(f'#include <stdio.h>\n{declarations}\nint main(void) {{ printf("%d", {total}); }}\n')
    (top / "Makefile").write_text("all: main.o $(patsubst %.c,%.o,$(wildcard part*.c))\n\tgcc -o $@ $^\n%.o: %.c step.h\n\tgcc -c $<\n")
    build = "TMPDIR=$PWD make -sj8; make -q; ./all"
    assert shell(build, top) == "120"
    assert shell(f"sleep 0.02; sed -i s/1/2/ step.h; {build}", top) == "240"
