"""Root's mount with allow_other gives each user just what the source gives."""

import os
import random
import shutil
import socket
import subprocess
import time

import pytest
from cold import SUFFIX, compress, stored, text
from faults import Faults
from harness import AUGURFS, KERNEL_TIMEOUT, SETTLE, assert_refused, augurfs, eventually, needs_root, run, shell

pytestmark = needs_root
USER, GROUP, EXTRA_GROUP = 23456, 23457, 23458


@pytest.fixture
def shared(idle):
    idle.mount("-o", "allow_other,suid")
    return idle


def as_user(script, cwd, groups=()):
    result = run("bash", "-c", f"exec 2>&1; {script}", cwd=cwd, user=USER, group=GROUP, extra_groups=list(groups), check=False)
    return result.stdout


@pytest.mark.parametrize("groups", [[], [EXTRA_GROUP]])
def test_ownership_and_permissions_match_the_source(shared, scratch, groups):
    prepare = f"""mkdir -m 2777 setgid; mkdir -m 770 group; mkdir -m 1777 sticky; mkdir -m 700 private acl
        chgrp {EXTRA_GROUP} setgid group; setfacl -m u:{USER}:rwx -dm g:{EXTRA_GROUP}:r acl
        for f in secret sticky/roots private/f suid denied; do echo data > $f; done
        chmod 600 secret; chmod 4777 suid; setfacl -m u:{USER}:- denied; setfattr -n trusted.x -v 1 suid
        cp /bin/echo execonly; chmod 711 execonly; cp /usr/bin/id setuid; chmod 4755 setuid"""
    use = """for d in setgid group sticky private acl; do touch $d/new; mkdir $d/dir; ln -s x $d/link; mkfifo $d/fifo; done
        perl -e 'sysopen F, "setgid/sgid", 65, 02755'; chmod 2755 setgid/new; setfacl -m u:1:r setgid/dir
        cat secret private/f denied; rm -f sticky/roots; chmod 777 secret; chown $UID secret; touch secret; ln secret sticky/l
        getfattr -m - suid; echo more >> suid; ./execonly ran; cat execonly; ./setuid -u"""
    plain = scratch / "plain"
    plain.mkdir()
    outcomes = []
    for top in (plain, shared.path):
        shell(prepare, top)
        outcomes.append((as_user(use, top, groups), shell("find * -printf '%p %m %U %G\\n' | sort; getfacl -n acl/new", top)))
    assert outcomes[0] == outcomes[1]


def test_a_cached_file_is_refused_once_its_permission_is_gone(shared):
    (shared.path / "file").write_text("data")
    augurfs("warm", shared.path / "file")
    assert as_user("cat file", shared.path) == "data"
    (shared.source / "file").chmod(0o600)
    assert "Permission denied" in as_user("cat file", shared.path)


def test_the_history_names_the_user_and_is_not_theirs_to_read(shared, scratch):
    (shared.path / "file").write_text("data")
    as_user("cat file", shared.path)
    assert [(row["uid"], row["gid"]) for row in shared.history("open")] == [(str(USER), str(GROUP))]
    run("cp", AUGURFS, scratch / "augurfs")
    commands = ("trace export", "status", "explain", "query", "view -o /dev/null", "warm", "evict", "repack", "compress", "restore", "check", "forget",
                "anomaly", "able", "analyze", "evaluate")
    for command in commands:
        for place in (shared.path, shared.source):
            answer = as_user(f"{scratch}/augurfs {command} {place}", "/")
            assert len(answer.splitlines()) == 1 and "run this as the user who mounted it" in answer, (command, answer)
    assert "Permission denied" in as_user(f"ls {shared.state}", "/")


def test_without_allow_other_nobody_else_gets_in(mount):
    assert "Permission denied" in as_user(f"ls {mount.path}", "/")


def test_set_user_id_programs_have_no_power_by_default(idle):
    idle.mount("-o", "allow_other")
    shell("cp /usr/bin/id .; chmod 4755 id", idle.source)
    assert as_user("./id -u", idle.path) == f"{USER}\n"


def test_a_former_owner_cannot_change_a_file(shared):
    (shared.path / "file").touch()
    os.chown(shared.path / "file", USER, GROUP)
    os.chown(shared.source / "file", 0, 0)
    assert "not permitted" in as_user("""perl -e 'chmod 0777, "file" or print $!'""", shared.path)


class Guest:
    """Another user's process, which is already running: its calls come well within the time that the kernel caches for."""

    PROGRAM = """import os, sys
for line in sys.stdin:
    try:
        exec(line)
        print("done", flush=True)
    except OSError as error:
        print(error.strerror, flush=True)"""

    def __init__(self, groups):
        self.process = subprocess.Popen(["/usr/bin/python3", "-Sc", self.PROGRAM], cwd="/", user=USER, group=GROUP, extra_groups=groups,
                                        stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)

    def does(self, line):
        print(line, file=self.process.stdin, flush=True)
        return self.process.stdout.readline().strip()

    def leave(self):
        self.process.kill()
        self.process.wait()


@pytest.fixture
def guest(mounts):
    made = Guest([EXTRA_GROUP])
    yield made
    made.leave()


def deny_by_acl(path):
    run("setfacl", "-m", f"u:{USER}:-", path)


CALLS = {
    "read": "open('a/b/file').close()", "write": "open('a/b/file', 'a').close()", "truncate": "os.truncate('a/b/file', 0)",
    "touch": "os.utime('a/b/file')", "getxattr": "os.getxattr('a/b/file', 'user.k')", "setxattr": "os.setxattr('a/b/file', 'user.k', b'x')",
    "removexattr": "os.removexattr('a/b/file', 'user.k')", "listxattr": "os.listxattr('a/b/file')", "link": "os.link('a/b/file', 'out/link')",
    "run": "os.waitpid(os.posix_spawn('a/b/program', ['true'], {}), 0)",
    "list": "os.listdir('a/b')", "stat a new name": "os.stat('a/b/unseen')", "stat a missing name": "os.stat('a/b/missing')", "readlink": "os.readlink('a/b/symlink')",
    "create": "open('a/b/new', 'x').close()", "mkdir": "os.mkdir('a/b/new')", "symlink": "os.symlink('x', 'a/b/new')", "unlink": "os.unlink('a/b/file')",
    "rmdir": "os.rmdir('a/b/dir')", "move out": "os.rename('a/b/file', 'out/file')", "move in": "os.rename('out/mine', 'a/b/file')",
    "move a directory": "os.rename('a/b/dir', 'out/dir')",
}
CHANGES = {
    "the top is closed": lambda top: top.chmod(0o700),
    "the top denies by an ACL": deny_by_acl,
    "the grandparent denies a group": lambda top: (os.chown(top / "a", 0, EXTRA_GROUP), (top / "a").chmod(0o707)),
    "the parent denies by an ACL": lambda top: deny_by_acl(top / "a/b"),
    "the parent is read-only": lambda top: (top / "a/b").chmod(0o755),
    "the parent cannot be listed": lambda top: (top / "a/b").chmod(0o733),
    "the parent is sticky": lambda top: (top / "a/b").chmod(0o1777),
    "the entries are closed": lambda top: [(top / "a/b" / name).chmod(0o700) for name in ("file", "dir", "program")],
    "the entries deny by an ACL": lambda top: [deny_by_acl(top / "a/b" / name) for name in ("file", "dir", "program")],
    "all is left to a group": lambda top: [(os.chown(top / name, 0, EXTRA_GROUP), (top / name).chmod(0o770)) for name in ("a", "a/b", "a/b/file")],
}


@pytest.mark.parametrize("change", CHANGES)
def test_rights_that_are_taken_away_beneath_the_mount_are_gone_at_once(shared, guest, scratch, change):
    def outcome(name, seen, beneath):
        for directory in ("a/b/dir", "out"):
            (beneath / directory).mkdir(parents=True)
        for file in ("a/b/file", "a/b/unseen", "out/mine"):
            (beneath / file).write_text("data")
        shutil.copy("/bin/true", beneath / "a/b/program")
        os.setxattr(beneath / "a/b/file", "user.k", b"secret")
        (beneath / "a/b/symlink").symlink_to("secret")
        for each in ("", "a", "a/b", "a/b/dir", "a/b/file", "a/b/program", "out"):
            (beneath / each).chmod(0o777)
        look = "os.lstat('a/b/symlink'); assert all(os.access(each, 7) for each in ('a/b/dir', 'a/b/file', 'a/b/program', 'out'))"
        assert guest.does(f"os.chdir('{seen}'); {look}") == "done"
        CHANGES[change](beneath)
        return guest.does(CALLS[name])

    expected = {name: outcome(name, scratch / "plain" / name, scratch / "plain" / name) for name in CALLS}
    assert {name: outcome(name, shared.path / name, shared.source / name) for name in CALLS} == expected
    assert change == "all is left to a group" or {"Permission denied", "Operation not permitted"} & set(expected.values())


def test_modes_and_acls_are_judged_as_the_source_judges_them(shared, guest):
    r = random.Random(9)
    bits = lambda: r.choice(["-", "r", "w", "rw"])
    for number in range(60):
        file = shared.source / str(number)
        file.touch()
        file.chmod(0o666)
        assert guest.does(f"open('{shared.path}/{number}', 'r+').close()") == "done"
        os.chown(file, r.choice([0, 0, 0, USER]), r.choice([0, GROUP, EXTRA_GROUP]))
        named = r.sample([f"u:{USER}", "u:1", f"g:{GROUP}", f"g:{EXTRA_GROUP}", "g:1", "m:"], r.randrange(4))
        run("setfacl", "-m", ",".join(f"{who}:{bits()}" for who in ["u:", "g:", "o:", *named]), file)
        call = f"os.close(os.open('%s/{number}', {r.choice([os.O_RDONLY, os.O_WRONLY, os.O_RDWR])}))"
        assert guest.does(call % shared.path) == guest.does(call % shared.source), shell(f"getfacl -n {number}", shared.source) + call


def test_a_leased_directory_that_is_closed_keeps_its_files(mounts, quiet_folders, guest):
    mount = mounts(folder=quiet_folders.pop())
    mount.mount("--state", mount.folder / "state", "-o", "allow_other")
    read = f"open('{mount.path}/top/dir/sub/deep').close()"
    for pause in (KERNEL_TIMEOUT, 0):
        assert guest.does(read) == "done"
        time.sleep(pause)
    if mount.status()["watches"] == 0:
        pytest.skip("leases need Linux 6.2 and libfuse 3.14")
    (mount.source / "top").chmod(0o700)
    assert guest.does(read) == guest.does(f"os.stat('{mount.path}/top/dir/sub/deep')") == "Permission denied"


def test_a_process_goes_on_working_below_a_directory_that_is_closed(shared, guest):
    shell("mkdir -p a/b; echo data > a/b/file", shared.path)
    assert guest.does(f"os.chdir('{shared.path}/a/b'); open('file').close()") == "done"
    (shared.path / "a").chmod(0o700)
    assert guest.does("open('file').close()") == "done"
    (shared.source / "a").chmod(0o750)
    eventually(lambda: guest.does("open('file').close()") == "done")


def test_a_name_that_became_anothers_stays_in_a_sticky_directory(shared, guest):
    shell("mkdir -m 1777 sticky; echo data > roots", shared.source)
    for call in ("os.unlink('file')", "os.rename('file', 'moved')", "os.rename('second', 'file')"):
        assert guest.does(f"os.chdir('{shared.path}/sticky'); open('file', 'w').close(); open('second', 'w').close()") == "done"
        (shared.source / "roots").rename(shared.source / "sticky/file")
        assert guest.does(call) == "Operation not permitted"
        (shared.path / "sticky/file").stat()
        (shared.source / "sticky/file").rename(shared.source / "roots")
        eventually(lambda: not (shared.path / "sticky/file").exists())


def test_a_group_that_was_changed_beneath_the_mount_is_not_lent(shared, guest):
    shell(f"touch file; chown {USER}:{GROUP} file", shared.path)
    os.chown(shared.source / "file", USER, 0)
    assert guest.does(f"os.chmod('{shared.path}/file', 0o2755)") == "done"
    assert (shared.source / "file").stat().st_mode & 0o7777 == 0o755


def test_a_symbolic_link_that_is_swapped_in_leads_nowhere_new(shared, guest):
    shell(f"mkdir -p own/dir; echo mine > own/dir/file; chown -R {USER} own; mkdir -m 700 private; echo secret > private/file", shared.source)
    assert guest.does(f"os.chdir('{shared.path}/own/dir'); os.stat('file'); os.rename('{shared.source}/own/dir', '{shared.source}/own/aside')") == "done"
    assert guest.does(f"os.symlink('../private', '{shared.source}/own/dir')") == "done"
    for call in (f"open('{shared.path}/own/dir/file').close()", f"open('{shared.path}/own/dir/new', 'w').close()"):
        assert guest.does(call) == "Permission denied"
    guest.does("os.truncate('file', 0); os.chmod('file', 0o666); os.unlink('file')")
    assert shell("ls; stat -c %a file; cat file", shared.source / "private") == "file\n644\nsecret\n"


def test_copies_of_a_private_file_are_private(idle, guest):
    idle.mount("-o", "allow_other", "--born-hot", "always")
    (idle.path / "private").mkdir(0o700)
    for kind in ("cold", "hot", "cached", "newborn"):
        for name, mode in ((kind, 0o600), (f"private/{kind}", 0o644)):
            with open(os.open(idle.path / name, os.O_CREAT | os.O_WRONLY, mode), "wb") as file:
                file.write(text(30000))
            if kind == "cold":
                augurfs("evict", idle.path)
                compress(idle.path)
            elif kind == "hot":
                time.sleep(SETTLE)
                run("cat", idle.path / name)
                augurfs("repack", idle.path)
            elif kind == "cached":
                augurfs("evict", idle.path / name)
                time.sleep(SETTLE)
                augurfs("warm", idle.path / name)
            assert kind == "newborn" or idle.explain(name)[kind]
            assert guest.does(f"open('{idle.path}/{name}').close()") == "Permission denied"
    assert guest.does(f"open('{stored(idle, 'cold')}').close()") == guest.does(f"os.listdir('{idle.state}/born')") == "Permission denied"
    assert idle.status()["hot"]["born"] == 8


@pytest.mark.parametrize("point", ["freeze.linked", "freeze.emptied", "freeze.refilled", "thaw.copied", "thaw.aside", "thaw.refilled"])
def test_no_step_of_compressing_or_restoring_opens_a_file_to_others(idle, scratch, point):
    faults = Faults(scratch)
    (idle.source / "dir").mkdir()
    (idle.source / "dir/file").write_bytes(text(30000))
    shell(f"chown 1:{GROUP} dir/file; chmod 600 dir/file; setfacl -m g:1:r dir/file; setfacl -dm u:{USER}:rwx,o::r dir", idle.source)
    idle.mount("-o", "allow_other", prefix=faults.prefix)
    if point.startswith("thaw"):
        compress(idle.path)
    with faults.stopped_at(point, lambda: augurfs("restore", idle.path) if point.startswith("thaw") else compress(idle.path)):
        assert as_user("ls -A | wc -l; find . -type f '(' -readable -o -writable ')'", idle.source / "dir") == "2\n"


def test_the_control_socket_hangs_up_on_others(shared, guest):
    address = os.getxattr(shared.path, "system.augurfs.control")
    request = b"\xa2gcommandfstatusdpath`"  # CBOR
    with socket.socket(socket.AF_UNIX) as own:
        own.connect(b"\0" + address)
        own.sendall(request)
        own.shutdown(socket.SHUT_WR)
        assert own.recv(9)
    ask = f"import socket; s = socket.socket(socket.AF_UNIX); s.connect(b'\\0' + {address}); s.sendall({request}); s.shutdown(1); assert not s.recv(9)"
    assert guest.does(ask) in ("done", "Broken pipe", "Connection reset by peer")


def test_proc_inside_the_source_is_not_read_as_root(idle, guest):
    (idle.source / "proc").mkdir()
    run("mount", "-t", "proc", "proc", idle.source / "proc")
    try:
        idle.mount("-o", "allow_other")
        for top in (idle.source, idle.path):
            assert guest.does(f"os.readlink('{top}/proc/{os.getpid()}/cwd')") == "Permission denied"
    finally:
        run("umount", "-l", idle.source / "proc")


PLANTED = {
    "another user's": (f"mkdir state; chown {USER} state", "it belongs to another user"),
    "another user's link": (f"ln -s ../roots state; chown -h {USER} state", "it is a symbolic link"),
    "root's link": ("ln -s ../roots state", "it is a symbolic link"),
    "a link to nothing": ("ln -s ../roots/new state", "it is a symbolic link"),
    "with another user's file": (f"mkdir -m 700 state; touch state/hot; chown {USER} state/hot", "hot in it belongs to another user"),
    "with another user's link": (f"mkdir -m 700 state; ln -s ../../roots/file state/log; chown -h {USER} state/log", "log in it belongs to another user"),
    "writable by a group": ("mkdir -m 770 state; touch state/hot", "other users can write to it"),
    "writable by all": ("mkdir -m 1777 state; touch state/hot", "other users can write to it"),
    "some other folder of root's": (f"mkdir state; touch state/log; chown {USER} .", "another user may have moved it there"),
}


@pytest.mark.parametrize("kind", PLANTED)
def test_a_planted_state_folder_is_refused_and_left_alone(idle, kind):
    script, cause = PLANTED[kind]
    shell(f"mkdir roots home; echo data > roots/file; cd home; {script}", idle.folder)
    look = "find roots home -printf '%p %m %U %s\\n' | sort"
    before = shell(look, idle.folder)
    for command in (["mount", idle.source, idle.path], *([[name, idle.source] for name in ("compress", "repack", "forget")] if "nothing" not in kind else [])):
        assert_refused(augurfs(*command, "--state", f"{idle.folder}/home/state/", check=False), 1, cause)
    assert shell(look, idle.folder) == before
    (idle.folder / "home/state").rename(idle.folder / "home/.augurfs")
    assert_refused(augurfs("mount", idle.folder / "home", idle.path, check=False), 1, cause)


def test_only_trusted_links_are_followed_above_the_state_folder(idle):
    shell(f"mkdir roots home; chown {USER} home; for link in theirs own home/moved; do ln -s $PWD/roots $link; done; chown -h {USER} theirs", idle.folder)
    for link in ("theirs", "home/moved"):
        assert_refused(augurfs("mount", idle.source, idle.path, "--state", idle.folder / link / "new/state", check=False), 1, "symbolic link that another user")
    assert os.listdir(idle.folder / "roots") == []
    idle.mount("--state", idle.folder / "own/new/state")
    assert idle.status()["state"] == str(idle.folder / "roots/new/state")


def test_an_empty_state_folder_is_taken_and_closed(idle):
    shell("mkdir -m 777 .augurfs", idle.source)
    idle.mount()
    assert idle.state.stat().st_mode & 0o777 == 0o700


def test_replacing_the_state_folder_in_ones_home_gains_nothing(idle):
    os.chown(idle.source, USER, GROUP)
    idle.mount("-o", "allow_other", "--born-hot", "always")
    assert as_user("mv .augurfs aside && mkdir .augurfs", idle.source) == ""
    shell("umask 077; seq 9000 > secret; sync secret; sleep 0.1; cat secret", idle.path)
    augurfs("repack", idle.path)
    assert as_user(f"ls {idle.path}/aside {idle.source}/aside", "/").count("Permission denied") == 2
    idle.unmount()
    assert os.listdir(idle.state) == [] and (idle.source / "aside/hot").exists()
    assert_refused(augurfs("mount", idle.source, idle.path, check=False), 1, "belongs to another user")


def test_an_ordinary_users_daemon_reads_anothers_cold_file_and_harms_none(idle, scratch):
    for name, mode in (("open", 0o666), ("closed", 0o600)):
        (idle.source / name).write_bytes(text(30000))
        (idle.source / name).chmod(mode)
    assert compress(idle.source, "--state", scratch / "state")["files"] == 2
    shutil.copy(AUGURFS, scratch / "augurfs")
    shell("mkdir dev; chown nobody . source mount", idle.folder)
    use = f"""{scratch}/augurfs mount source mount --hot-size 0 --cache-size 1M || exit
        trap 'cd ..; {scratch}/augurfs unmount mount' EXIT; cd mount
        stat -c '%n %s %u' *; wc -c < open; cat closed; echo x > open; echo x >> open; truncate -s 0 open; ln open link; mv closed moved
        {scratch}/augurfs restore . | grep -c 'belongs to another user'; ls -A ../source; mv open copy; wc -c < copy; rm -f closed; ls"""
    # The user gets a FUSE device of their own, in a mount namespace of their own.
    lend = 'mount -t tmpfs none dev; mknod -m 666 dev/fuse c 10 229; mount --bind dev/fuse /dev/fuse; exec setpriv --reuid nobody --regid nogroup --clear-groups bash -c "$0"'
    result = run("unshare", "--mount", "--propagation", "private", "bash", "-ec", lend, use, cwd=idle.folder, check=False, env=os.environ | {"HOME": str(idle.folder)})
    assert result.stdout.split("\n") == ["closed 30000 0", "open 30000 0", "30000", "2", ".augurfs", "closed" + SUFFIX, "open" + SUFFIX, "30000", "copy", ""], result.stderr
    assert result.stderr.count("Permission denied") == 6, result.stderr
    idle.expected_warnings.append("belongs to another user")


@pytest.mark.parametrize("call", ["os.link('open/dir/file', 'open/link')", "os.getxattr('open/dir/file', 'user.k')", "open('open/dir/file').close()"])
def test_what_is_moved_into_a_closed_directory_is_out_of_reach(shared, guest, call):
    shell("umask 0; mkdir -p open/dir; mkdir -m 700 closed; echo data > open/dir/file; setfattr -n user.k -v v open/dir/file", shared.source)
    assert guest.does(f"os.chdir('{shared.path}'); os.stat('open/dir/file')") == "done"
    (shared.source / "open/dir").rename(shared.source / "closed/dir")
    assert guest.does(call) == "No such file or directory"


def test_rights_hold_below_a_directory_that_was_moved(shared, guest):
    shell("mkdir -p a/b; echo data > a/b/file", shared.source)
    assert guest.does(f"os.chdir('{shared.path}/a'); os.stat('b/file')") == "done"
    (shared.source / "a").rename(shared.source / "moved")
    for pause in (KERNEL_TIMEOUT + 0.2, 0):
        assert guest.does("open('b/file').close()") == "done"
        time.sleep(pause)
    (shared.source / "moved/b").chmod(0o700)
    assert guest.does("open('b/file').close()") == "Permission denied"


def test_another_user_gives_a_file_many_names(shared):
    shared.path.chmod(0o777)
    assert as_user("echo x > f; for i in $(seq 12); do ln f f$i; done; chmod 600 f; stat -c %h f3", shared.path) == "13\n"
