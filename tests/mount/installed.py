"""augurfs as it is installed, and a machine of the test's own to install it on."""

import os
import shutil
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest
from harness import AUGURFS, TIMEOUT, run

PROJECT = Path(__file__).resolve().parents[2]
USER, UID = "tester", 4242
AS_USER = f"setpriv --reuid {UID} --regid {UID} --clear-groups"


def need(*programs):
    if missing := [program for program in programs if not shutil.which(program)]:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {missing}")


def clone(folder):
    """What git would commit of the checkout, cloned from a local URL."""
    git = ["git", "-c", "safe.directory=*", "-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"]
    origin = folder / "origin.git"
    run(*git, "init", "-q", "--bare", origin)
    for command in (["add", "-A"], ["commit", "-qm", "All"]):
        run(*git, f"--git-dir={origin}", f"--work-tree={PROJECT}", *command, cwd=PROJECT)
    run(*git, "clone", "-q", origin.as_uri(), folder / "clone")
    return folder / "clone"


def install(tree, prefix, *flags):
    """Installs the program under test, without compiling it again."""
    build = tree / "build" / "prebuilt"
    run("meson", "setup", build, tree, f"-Dprebuilt={AUGURFS}", "--prefix", prefix)
    run("meson", "install", "-C", build, *flags)
    shutil.rmtree(build)


class Machine:
    """A mount namespace with its own /usr, /etc, /var, /run, /home and /root, and one ordinary user. Needs root."""

    def __init__(self, folder):
        (folder / "layers").mkdir()
        script = f"""
            cd {folder}; mount -t tmpfs none layers
            findmnt -ln -t fuse.augurfs -o TARGET | xargs -r -d '\\n' umount -n -l -c -i
            for top in usr etc var; do
              mkdir layers/$top layers/$top.work
              mount -t overlay -o lowerdir=/$top,upperdir=$PWD/layers/$top,workdir=$PWD/layers/$top.work none /$top
            done
            mknod -m 666 layers/fuse c 10 229; mount --bind layers/fuse /dev/fuse
            for top in run home root; do mount -n -t tmpfs -o mode=755 none /$top; done
            rm -f /etc/augurfs.conf /etc/fstab /etc/fuse.conf /etc/systemd/system/*.wants/augurfs*; touch /etc/fstab /etc/fuse.conf
            printf 'root:x:0:0::/root:/bin/sh\\n{USER}:x:{UID}:{UID}::/home/{USER}:/bin/sh\\n' >/etc/passwd
            printf 'passwd: files\\ngroup: files\\n' >/etc/nsswitch.conf
            install -d -o {UID} -g {UID} /home/{USER}
            echo ready; exec cat"""
        self.holder = subprocess.Popen(["unshare", "--mount", "--propagation", "private", "sh", "-ec", script],
                                       stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        assert self.holder.stdout.readline() == "ready\n"
        self.namespace = os.readlink(f"/proc/{self.holder.pid}/ns/mnt")
        assert self.namespace != os.readlink("/proc/self/ns/mnt")

    def command(self, script):
        kept = [f"{name}={value}" for name, value in os.environ.items() if name.endswith("SAN_OPTIONS")]
        return ["nsenter", "--mount", "--target", str(self.holder.pid), "env", "-i", *kept,
                "PATH=/usr/local/bin:/usr/sbin:/usr/bin", "bash", "-euo", "pipefail", "-c", script]

    def run(self, script, check=True):
        return run(*self.command(script), check=check)

    def says(self, script):
        return self.run(script).stdout

    def mounts(self):
        return self.run("findmnt -rn -t fuse.augurfs -o TARGET", check=False).stdout.split()

    def close(self):
        """Ends what was started in it."""
        for process in Path("/proc").glob("[0-9]*"):
            with suppress(OSError):
                if os.readlink(process / "ns/mnt") == self.namespace:
                    os.kill(int(process.name), signal.SIGKILL)
        self.holder.communicate(timeout=TIMEOUT)
