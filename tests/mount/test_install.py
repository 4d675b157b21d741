"""What meson install and the Debian package put on a machine, at work there."""

import json
import os
import re
import shutil
import socket
import subprocess
from pathlib import Path

import pytest
from harness import AUGURFS, TIMEOUT, augurfs, eventually, needs_root, run
from installed import AS_USER, PROJECT, UID, USER, Machine, clone, install, need

pytestmark = pytest.mark.slow
HOME = f"/home/{USER}"
SMALL = "hot-size=8M,cache-size=1M"


@pytest.fixture(scope="module")
def tree(tmp_path_factory):
    need("git", "meson")
    return clone(tmp_path_factory.mktemp("tree"))


@pytest.fixture(scope="module")
def staged(tree, tmp_path_factory):
    folder = tmp_path_factory.mktemp("staged")
    install(tree, "/usr/local", "--destdir", folder)
    return folder


@pytest.fixture
def bare_machine(scratch):
    machine = Machine(scratch)
    yield machine
    machine.close()


@pytest.fixture
def machine(bare_machine, staged):
    bare_machine.run(f"tar -c -C {staged} usr sbin | tar -x -C / --keep-directory-symlink --no-overwrite-dir")
    return bare_machine


def test_installing_from_the_build_folder(scratch):
    build = Path(AUGURFS).resolve().parents[1]
    if not (build / "build.ninja").exists():
        pytest.skip("the program is not in its build folder")
    run("ninja", "-C", build, "described")
    run("meson", "install", "-C", build, "--no-rebuild", "--destdir", scratch / "root")
    found = {path.name: path for path in (scratch / "root").rglob("*") if path.parent.name != "completions" and not path.is_dir()}
    assert found.keys() >= {"augurfs", "mount.augurfs", "mount.fuse.augurfs", "augurfs.1", "mount.augurfs.8", "_augurfs", "augurfs.fish",
                            "augurfs@.service", "augurfs-root@.service", "augurfs.service", "augurfs.target", "install.md"}
    assert run(found["augurfs"], "--version", cwd="/").stdout == augurfs("--version").stdout


def test_a_private_prefix_gets_all_and_works_without_the_checkout(tree, idle, scratch):
    copy = shutil.copytree(tree, scratch / "copy", symlinks=True)
    install(copy, scratch / "prefix")
    shutil.rmtree(copy)
    assert f"ExecStart={scratch}/prefix/bin/augurfs " in (scratch / "prefix/share/systemd/user/augurfs.service").read_text()
    (idle.source / "file").write_text("text")
    run(scratch / "prefix/sbin/mount.augurfs", idle.source, idle.path, "-o", SMALL)
    assert (idle.path / "file").read_text() == "text"
    run(scratch / "prefix/bin/augurfs", "unmount", idle.path)


def test_the_versions_agree():
    version = augurfs("--version").stdout.split()[1]
    assert (PROJECT / "debian/changelog").read_text().startswith(f"augurfs ({version}) ")


@needs_root
@pytest.mark.parametrize("kind", ["augurfs", "fuse.augurfs"])
def test_fstab_at_boot(machine, kind):
    machine.run(f"""
        mkdir /home/source '/home/a b' /home/self; echo text >/home/source/file
        printf '[/home/self]\\nstate = /home/state\\n' >/etc/augurfs.conf
        mkdir /root/.config; echo 'predictor = last' >/root/.config/augurfs.conf
        echo '/home/source /home/a\\040b {kind} defaults,nofail,_netdev,x-systemd.after=a.mount,X-mine,nodiratime,ro,allow_other,{SMALL} 0 0' >/home/fstab
        echo '/home/self/ /home/self {kind} foreground,{SMALL} 0 0' >>/home/fstab""")
    for _ in range(2):
        assert machine.run("env -u PATH -u PWD /usr/bin/mount -T /home/fstab -a").stderr == ""
        assert machine.mounts() == ["/home/a\\x20b", "/home/self"]
    machine.run("mount -T /home/fstab /home/self")
    assert machine.says(f"{AS_USER} cat '/home/a b/file'") == "text\n"
    assert "Read-only" in machine.run("touch '/home/a b/new'", check=False).stderr
    status = json.loads(machine.says("augurfs status /home/self --json"))
    assert (status["state"], status["predictor"], status["cache"]["limit_bytes"]) == ("/home/state", "last", 1 << 20)
    machine.run("umount '/home/a b' /home/self")
    assert machine.mounts() == []
    eventually(lambda: machine.run("flock -n /home/state true && flock -n /home/source/.augurfs true", check=False).returncode == 0)


@needs_root
def test_the_flags_of_mount(machine):
    machine.run("mkdir /home/d")
    mount = f"mount -t augurfs /home/d /home/d -o {SMALL}"
    assert "augurfs mount /home/d /home/d" in machine.says(f"{mount} -f -v")
    for flags, status, cause in (("-o frobnicate", 1, "frobnicate"), ("-f -o alpha=x", 1, "--alpha"), ("-o state=/home/d", 32, "state folder")):
        result = machine.run(f"{mount} {flags}", check=False)
        assert result.returncode == status and cause in result.stderr
    assert machine.mounts() == [] and machine.says("ls -A /home/d") == ""
    machine.run(f"{mount} -s -n -o 'frobnicate,exclude=a\\,b'; touch /home/d/a,b")
    assert json.loads(machine.says("augurfs explain /home/d/a,b --json"))["excluded"]
    assert "cannot be changed" in machine.run("mount -o remount,ro /home/d", check=False).stderr
    machine.run("augurfs unmount /home/d")

    run("bash", "-c", 'exec -a mount.augurfs "$@"', "", AUGURFS,
        "/home/d", "/home/d", "-o", SMALL, "-N", f"/proc/{machine.holder.pid}/ns/mnt")
    assert machine.mounts() == ["/home/d"]
    machine.run("augurfs unmount /home/d")


@needs_root
def test_fstab_can_say_that_a_source_is_shared(machine):
    machine.run(f"mkdir /home/d; echo '/home/d /home/d augurfs shared-source,{SMALL} 0 0' >/etc/fstab; mount /home/d")
    assert json.loads(machine.says("augurfs status /home/d --json"))["shared"]
    machine.run("augurfs unmount /home/d")


@needs_root
def test_the_user_unit_clears_a_dead_home_that_holds_the_program(machine):
    program = f"{HOME}/augurfs"
    text = machine.says("cat /usr/local/lib/systemd/user/augurfs.service").replace("\\\n", " ").replace("$$", "$")
    text = text.replace("%h", HOME).replace("/usr/local/bin/augurfs", program)
    after_stop = "; ".join(f"{AS_USER} {line} || true" for line in re.findall(r"^ExecStopPost=-(.*)", text, re.MULTILINE))
    machine.run(f"{AS_USER} cp /usr/local/bin/augurfs {program}; {AS_USER} {program} mount {HOME} -o born-hot=always,{SMALL}; {after_stop}")
    assert machine.mounts() == [HOME]
    status = json.loads(machine.says(f"{AS_USER} augurfs status {HOME} --json"))
    machine.run(f"""
        {AS_USER} sh -c 'echo text >{HOME}/new'
        kill -STOP {status['supervisor']['pid']}; kill -KILL {status['pid']} {status['supervisor']['pid']}""")
    eventually(lambda: "not connected" in machine.run(f"{AS_USER} stat -f {HOME}", check=False).stderr)
    machine.run(after_stop)
    assert machine.mounts() == [] and machine.says(f"cat {HOME}/new") == "text\n"


@needs_root
def test_root_is_told_how_to_restore_a_users_home(machine):
    machine.run(f"{AS_USER} sh -ec 'seq 100000 >{HOME}/numbers; sleep 0.1; augurfs compress {HOME} --older-than 0s'")
    for command in (f"augurfs restore {HOME}", f"sh -s remove <<'END'\n{(PROJECT / 'debian/augurfs.prerm').read_text()}END"):
        result = machine.run(command, check=False)
        assert result.returncode == 1 and f"run sudo -u {USER} augurfs restore {HOME}\n" in result.stderr
    machine.run(f"{AS_USER} augurfs restore {HOME}; seq 100000 | cmp - {HOME}/numbers")


@needs_root
def test_a_user_mounts_what_fstab_allows(machine):
    machine.run(f"""
        echo '{HOME} {HOME} fuse.augurfs user,noauto,exec,{SMALL} 0 0' >/etc/fstab
        {AS_USER} sh -ec 'mkdir {HOME}/.config; echo predictor=last >{HOME}/.config/augurfs.conf; mount {HOME}; cp /bin/true {HOME}; {HOME}/true'""")
    status = json.loads(machine.says(f"{AS_USER} augurfs status {HOME} --json"))
    assert status["predictor"] == "last" and os.stat(f"/proc/{status['pid']}/task").st_uid == UID
    machine.run(f"{AS_USER} umount {HOME}")
    assert machine.mounts() == []
    eventually(lambda: machine.run(f"flock -n {HOME}/.augurfs true", check=False).returncode == 0)


@needs_root
def test_the_users_config_wins_over_the_systems(machine):
    machine.run(f"""
        printf 'predictor = first\\ncache-size = 1M\\nhot-size = 0\\nexclude = a\\n' >/etc/augurfs.conf
        {AS_USER} sh -ec 'cd {HOME}; mkdir .config; touch a b c; printf "predictor = last\\nexclude = b\\n" >.config/augurfs.conf; augurfs mount .'""")
    status = json.loads(machine.says(f"{AS_USER} augurfs status {HOME} --json"))
    assert status["predictor"] == "last" and status["cache"]["limit_bytes"] == 1 << 20
    assert [json.loads(machine.says(f"{AS_USER} augurfs explain {HOME}/{name} --json"))["excluded"] for name in "abc"] == [True, True, False]
    machine.run(f"{AS_USER} augurfs unmount {HOME}")


@needs_root
def test_a_state_whose_filesystem_is_not_mounted_yet_is_refused(machine):
    machine.run(f"mkdir /home/d /home/fast; printf '/home/d /home/d augurfs state=/home/fast/s,{SMALL} 0 0\\nnone /home/fast/ tmpfs mode=755 0 0\\n' >/etc/fstab")
    assert "/home/fast, which is not mounted" in machine.run("mount /home/d", check=False).stderr
    assert machine.says("ls /home/fast") == ""
    machine.run("mount /home/fast; mount /home/d; augurfs unmount /home/d")


@needs_root
def test_root_does_not_believe_the_owners_in_a_users_mount(machine):
    machine.run(f"""
        echo user_allow_other >/etc/fuse.conf; mkdir -m 1777 /run/lock; mkdir /home/roots; echo 'alpha = 1' >/home/roots/config
        {AS_USER} augurfs mount /home/roots {HOME} --state /run/lock/state -o allow_other,{SMALL}""")
    assert "served by another user" in machine.run(f"augurfs config --config {HOME}/config", check=False).stderr
    machine.run(f"{AS_USER} augurfs unmount {HOME}")


@needs_root
def test_the_units_are_sound_and_come_before_logins(machine):
    need("systemd-analyze")
    for command in (f"verify --man=no augurfs@{USER}.service augurfs-root@home.service",
                    "--user verify --man=no /usr/local/lib/systemd/user/augurfs.service"):
        result = machine.run(f"XDG_RUNTIME_DIR=/run systemd-analyze {command}")
        assert "augurfs" not in result.stdout + result.stderr

    # This only plans the boot, and prints the plan.
    plan = machine.run(f"""
        echo 'none /home tmpfs defaults 0 0' >/etc/fstab
        /lib/systemd/system-generators/systemd-fstab-generator /etc/systemd/system{{,,}} 2>/dev/null || true
        systemctl --root / enable augurfs@{USER} augurfs-root@home-other 2>/dev/null
        ln -s /lib/systemd/system/user@.service /etc/systemd/system/multi-user.target.wants/user@{UID}.service
        {AS_USER} /lib/systemd/systemd --test --system --unit multi-user.target --no-pager""")
    assert "cycle" not in plan.stderr
    units = dict(re.findall(r"-> Unit (\S+):\n(.*?)(?=\t-> Unit |\Z)", plan.stdout, re.DOTALL))
    for name in (f"augurfs@{USER}.service", "augurfs-root@home-other.service"):
        for line in ("Requires: home.mount", "After: home.mount", "Before: systemd-user-sessions.service", "Before: augurfs.target"):
            assert line in units[name]
        assert f"Action: {name} -> start" in plan.stdout
    assert "After: augurfs.target" in units[f"user@{UID}.service"] and "Action: augurfs.target -> start" in plan.stdout


@needs_root
@pytest.mark.parametrize("unit, who", [("system/augurfs@", AS_USER), ("system/augurfs-root@", ""), ("user/augurfs", AS_USER)], ids=["system", "root", "user"])
def test_the_commands_of_a_unit_serve_a_home_and_let_it_go_while_it_is_busy(machine, scratch, unit, who):
    text = re.sub(r"%[fh]", HOME, machine.says(f"cat /usr/local/lib/systemd/{unit}.service"))
    start, after_stop = (re.search(rf"^{key}=-?(.*)", text, re.MULTILINE)[1] for key in ("ExecStart", "ExecStopPost"))
    machine.run(f"echo user_allow_other >/etc/fuse.conf; echo {SMALL} | tr , '\\n' >/etc/augurfs.conf")
    setting = f"export NOTIFY_SOCKET={scratch}/notify" + (f" HOME={HOME}" if who else "")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(scratch / "notify"))
        (scratch / "notify").chmod(0o666)
        manager.settimeout(60)
        service = subprocess.Popen(machine.command(f"{setting}; exec {who} {start}"))
        assert b"READY=1" in manager.recv(4096)
    machine.run(f"{setting}; {who} {after_stop}")
    assert machine.mounts() == [HOME]
    # As sshd does.
    assert (machine.run(f"ls {HOME}", check=False).returncode == 0) == unit.startswith("system")

    busy = subprocess.Popen(machine.command(f"exec {AS_USER} sh -c 'cd {HOME}; exec 3>file; echo text >&3; echo ready; exec cat'"),
                            stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    assert busy.stdout.readline() == b"ready\n"
    service.terminate()
    assert service.wait(TIMEOUT) == 0
    assert machine.run(f"{setting}; {who} {after_stop}").stderr == ""
    assert machine.mounts() == [] and machine.says(f"cat {HOME}/file") == "text\n"
    busy.communicate(timeout=TIMEOUT)

    # Nor does SIGKILL to all of it leave a dead mount.
    machine.run(f"{who} augurfs mount {HOME}")
    status = json.loads(machine.says(f"{who} augurfs status {HOME} --json"))
    machine.run(f"kill -STOP {status['supervisor']['pid']}; kill -KILL {status['pid']} {status['supervisor']['pid']}")
    eventually(lambda: "not connected" in machine.run(f"{who} ls {HOME}", check=False).stderr)
    machine.run(f"{setting}; {who} {after_stop}")
    assert machine.mounts() == []


@needs_root
def test_the_debian_package_from_install_to_purge(tree, bare_machine, scratch):
    need("dpkg-buildpackage", "dh")
    if not re.search(r"libfuse3\S* => (/usr)?/lib/", run("ldd", AUGURFS).stdout):
        pytest.skip("its libfuse is not from a package")
    machine = bare_machine
    quickly = {**os.environ, "DEB_BUILD_OPTIONS": "nostrip", "DPKG_DEB_COMPRESSOR_TYPE": "none"}
    package = run(tree / "scripts/package", AUGURFS, env=quickly).stdout.strip()
    assert re.search(r"\bfuse3,.*libfuse3", run("dpkg-deb", "--field", package, "Depends").stdout)
    dpkg = "dpkg --no-triggers --force-unsafe-io"

    def refusal():
        result = machine.run(f"{dpkg} --remove augurfs", check=False)
        assert result.returncode != 0 and machine.says("dpkg-query -W -f '${db:Status-Status}' augurfs") == "installed"
        return [line for line in result.stderr.splitlines() if line.startswith("augurfs: /")]

    machine.run(f"""
        {dpkg} --install {package}
        systemctl --root / enable augurfs@{USER}
        seq 100000 >{HOME}/numbers; sleep 0.1
        echo '{HOME} {HOME} augurfs {SMALL} 0 0' >/etc/fstab; mount -a
        augurfs compress {HOME} --older-than 0s""")
    pid = json.loads(machine.says(f"augurfs status {HOME} --json"))["pid"]
    assert "stays with the old version" in machine.says(f"{dpkg} --install {package}")
    assert json.loads(machine.says(f"augurfs status {HOME} --json"))["pid"] == pid

    mounted, in_fstab = refusal()
    assert f"{HOME} is mounted" in mounted and "next boot" in in_fstab
    machine.run(f"augurfs unmount {HOME}; echo '{HOME} {HOME} augurfs nofail 0 0' >/etc/fstab")
    [cold] = refusal()
    assert f"{HOME} has compressed files" in cold
    machine.run(f"""
        augurfs restore {HOME}; mkdir -p /home/state/born; touch /home/state/born/file
        printf '[/home/absent]\\nstate = /home/state  # fast\\n' >/etc/augurfs.conf""")
    [born] = refusal()
    assert "/home/state holds new files" in born
    purge = machine.run(f"rm -r /home/state; {dpkg} --purge augurfs; seq 100000 | cmp - {HOME}/numbers")
    assert "could not look through all of /home/absent" in purge.stderr
    assert machine.says("find /usr/bin /usr/sbin /usr/lib/systemd /etc/systemd -name '*augurfs*'") == ""
