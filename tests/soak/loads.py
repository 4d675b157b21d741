"""What the soak runs on its mount. Each load works until a deadline, and raises Fault for what goes wrong."""

import itertools
import json
import os
import pwd
import random
import re
import signal
import subprocess
import time
from collections import Counter
from pathlib import Path
from typing import Any

# These keep to their own folder. The rest of stress-ng's class "filesystem" mounts, freezes or watches whole
# filesystems, reads /proc, /sys and /dev, drops caches, uses no file, or needs ioctls that FUSE lacks.
STRESSORS = {
    "access": "", "aiol": "", "chattr": "", "chdir": "--chdir-dirs 256", "chmod": "", "chown": "", "copy-file": "--copy-file-bytes 128M",
    "dentry": "--dentries 512", "dir": "--dir-dirs 512", "dirdeep": "--dirdeep-inodes 2000", "dirmany": "", "dnotify": "",
    "fallocate": "--fallocate-bytes 16M", "fcntl": "", "filename": "", "flock": "", "fpunch": "",
    "fsize": "", "fstat": "--fstat-dir ..", "hdd": "--hdd-bytes 16M --hdd-opts wr-rnd,rd-rnd,fsync", "inotify": "", "lease": "", "link": "",
    "locka": "", "lockf": "", "lockofd": "", "mknod": "", "msync": "--msync-bytes 4M", "readahead": "--readahead-bytes 1M", "rename": "",
    "revio": "--revio-bytes 16M", "seek": "--seek-size 16M --seek-punch", "symlink": "", "sync-file": "--sync-file-bytes 16M", "touch": "",
    "utime": "", "xattr": "",
}
FIO_JOBS = {
    "buffered": "--ioengine=psync --rw=randwrite --bsrange=512-128k --size=8M --verify=crc32c",
    "mapped": "--ioengine=mmap --rw=randwrite --bs=4k --size=2M --verify=crc32c",
    "direct": "--ioengine=libaio --direct=1 --iodepth=8 --rw=randwrite --bs=64k --size=4M --verify=crc32c",
    "small": "--ioengine=psync --rw=write --bs=4k --nrfiles=32 --size=512k --openfiles=4 --create_on_open=1 --unlink=1 --verify=crc32c",
}


class Fault(Exception):
    pass


class Hang(Fault):
    pass


class Runner:
    """Runs programs against a time limit. Under root the stressors run as nobody, who cannot touch the machine."""

    def __init__(self, patience: float) -> None:
        self.patience = patience
        self.guest = pwd.getpwnam("nobody") if os.geteuid() == 0 else None

    def make_folder(self, folder: Path) -> Path:
        folder.mkdir(parents=True, exist_ok=True)
        if self.guest:
            os.chown(folder, self.guest.pw_uid, self.guest.pw_gid)
        return folder

    def run(self, words: list[str], seconds: float = 0, guest_in: Path | None = None) -> tuple[int, str]:
        name = " ".join(words[:3])
        if guest_in:
            # The child enters the folder itself, so that a hung mount cannot hold this process up.
            words = ["env", "-C", str(guest_in), *words]
        if guest_in and self.guest:
            words = ["setpriv", f"--reuid={self.guest.pw_uid}", f"--regid={self.guest.pw_gid}", "--clear-groups", *words]
        child = subprocess.Popen(words, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, errors="replace", start_new_session=True)
        try:
            output, _ = child.communicate(timeout=seconds + self.patience)
        except subprocess.TimeoutExpired:
            os.killpg(child.pid, signal.SIGKILL)
            raise Hang(f"{name} is {self.patience:.0f} s overdue") from None
        return child.returncode, output

    def must(self, words: list[str], guest_in: Path | None = None) -> str:
        status, output = self.run(words, guest_in=guest_in)
        if status != 0:
            raise Fault(f"{' '.join(words)} gave {status}: {output[-1500:]}")
        return output


class Stress:
    def __init__(self, runner: Runner, top: Path, plain: Path) -> None:
        self.runner, self.top, self.plain = runner, top, plain
        self.operations: Counter[str] = Counter()
        self.excused: dict[str, str] = {}

    def attempt(self, name: str, top: Path, seconds: int, seed: int) -> tuple[int, str]:
        """Returns the operations that were done, and what went wrong."""
        words = ["stress-ng", f"--{name}", "1", *STRESSORS[name].split(), "--temp-path", ".", "--timeout", str(seconds), "--seed", str(seed), "--verify", "--metrics-brief"]
        status, output = self.runner.run(words, seconds, self.runner.make_folder(top / name))
        complaints = [line for line in output.splitlines() if re.match(r"stress-ng: (fail|error):", line)]
        counted = re.search(rf"\] {name} +(\d+) ", output)
        # 3 and 4 mean that it has skipped the stressor, which then shows with no operations.
        failed = complaints or status not in (0, 3, 4)
        return int(counted[1]) if counted else 0, f"status {status}: " + "\n".join(complaints[:3] or [output[-500:]]) if failed else ""

    def run(self, name: str, seconds: int, seed: int) -> None:
        operations, trouble = self.attempt(name, self.top, seconds, seed)
        self.operations[name] += operations
        if not trouble:
            return
        _, plain_trouble = self.attempt(name, self.plain, seconds, seed)
        if not plain_trouble or kinds_of(trouble) - kinds_of(plain_trouble):
            raise Fault(f"stress-ng --{name} --seed {seed}: {trouble}")
        self.excused[name] = plain_trouble


def kinds_of(trouble: str) -> set[str]:
    return set(re.findall(r"status \d+|errno=\d+", trouble))


class Fio:
    def __init__(self, runner: Runner, folder: Path) -> None:
        self.runner, self.folder = runner, runner.make_folder(folder)
        self.verified_bytes = 0

    def once(self, jobs: list[str]) -> None:
        output = self.runner.must(["fio", "--output-format=json", "--verify_fatal=1", "--verify_state_save=0", *jobs], self.folder)
        for job in json.JSONDecoder().raw_decode(output[output.index("{"):])[0]["jobs"]:
            if job["error"] or not job["read"]["io_bytes"]:
                raise Fault(f"fio's job {job['jobname']} had error {job['error']}, and verified {job['read']['io_bytes']} bytes")
            self.verified_bytes += job["read"]["io_bytes"]

    def run(self, deadline: float, r: random.Random) -> None:
        while True:
            # This one shrinks, and is read again after the others, when it may have become cold.
            resting = ["--name=resting", "--rw=write", "--bs=32k", "--size=2M", "--verify=pattern", f"--verify_pattern=0x{r.getrandbits(32):08x}%o"]
            self.once(resting)
            self.once([f"--randseed={r.getrandbits(31)}", *(word for name, job in FIO_JOBS.items() for word in (f"--name={name}", *job.split()))])
            self.once([*resting, "--verify_only"])
            if time.monotonic() > deadline:
                return


class Documents:
    """Files that shrink and are read in a fixed order, so that they get compressed, packed and prefetched."""

    def __init__(self, folder: Path, r: random.Random) -> None:
        self.folder = folder
        self.words = [r.randbytes(r.randrange(2, 6)).hex().encode() for _ in range(300)]
        self.contents: dict[str, bytes] = {}
        self.reads = 0
        self.slowest = 0.0
        for i in range(60):
            (folder / f"d{i % 6}").mkdir(parents=True, exist_ok=True)
            self.change(f"d{i % 6}/f{i}", r)

    def change(self, name: str, r: random.Random) -> None:
        fresh = b" ".join(r.choices(self.words, k=r.choice((100, 4000, 30000))))
        path, old = self.folder / name, self.contents.get(name, b"")
        way = r.choice(("rewrite", "replace", "patch")) if old else "rewrite"
        if way == "patch":
            at = r.randrange(len(old))
            with open(path, "r+b") as file:
                file.seek(at)
                file.write(fresh[:500])
            fresh = old[:at] + fresh[:500] + old[at + len(fresh[:500]):]
        elif way == "replace":
            path.with_suffix(".tmp").write_bytes(fresh)
            path.with_suffix(".tmp").rename(path)
        else:
            path.write_bytes(fresh)
        self.contents[name] = fresh

    def verify(self, folder: Path, name: str) -> None:
        if (folder / name).read_bytes() != self.contents[name]:
            raise Fault(f"{folder / name} has the wrong bytes")

    def run(self, deadline: float, r: random.Random) -> None:
        while time.monotonic() < deadline:
            for name in list(self.contents)[:r.choice((20, 20, 60))]:
                start = time.monotonic()
                self.verify(self.folder, name)
                self.slowest = max(self.slowest, time.monotonic() - start)
                self.reads += 1
                if r.random() < 0.05:
                    self.change(name, r)
            time.sleep(0.2)


class Chores:
    """The daemon's background work, which would otherwise wait for the mount to be idle."""

    def __init__(self, runner: Runner, augurfs: str, top: Path, documents: Path) -> None:
        self.runner, self.augurfs = runner, augurfs
        compress = ["compress", top, "--older-than", "0s"]
        commands: list[list[Any]] = [
            compress, ["repack", top], ["check", top], ["warm", documents], ["evict", documents], ["restore", top], ["repack", top], ["evict", top],
            ["query", top, "--path", "f17$"], ["explain", documents / "d0/f0"], compress, ["forget", top, "--path", "/d[345]/"]]
        self.commands = itertools.cycle(commands)
        self.runs: Counter[str] = Counter()
        self.files: Counter[str] = Counter()

    def run(self, deadline: float) -> None:
        while time.monotonic() < deadline:
            command = [str(word) for word in next(self.commands)]
            output = self.runner.must([self.augurfs, *command, "--json"])
            self.runs[command[0]] += 1
            if command[0] in ("compress", "restore", "repack"):
                self.files[command[0]] += json.loads(output)["files"]
            time.sleep(0.05)
