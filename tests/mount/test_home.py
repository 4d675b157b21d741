"""With HOME on the mount, real programs do just what they do in a plain directory.

Each is a list of steps. Between two steps, a churned home has its files compressed and packed; its new files are born hot.
"""

import http.server
import os
import re
import subprocess
import threading
import xml.etree.ElementTree as ElementTree
from collections import Counter
from contextlib import contextmanager

import pytest
from cold import compress
from harness import augurfs, eventually, run, shell

pytestmark = pytest.mark.any_user
slow = pytest.mark.slow


class Home:
    def __init__(self, path, mount=None, churned=False):
        self.path, self.mount, self.churned = path, mount, churned
        self.compressed = 0
        (path / "tmp").mkdir()
        self.env = {"HOME": str(path), "TMPDIR": str(path / "tmp"), "PATH": "/usr/bin:/bin", "LC_ALL": "C.UTF-8", "TZ": "UTC"}

    def run(self, script):
        output = shell(script, self.path, env=self.env, stdin=subprocess.DEVNULL)
        if self.churned:
            self.compressed += compress(self.path)["files"]
            augurfs("repack", self.path)
        return output.replace(str(self.path), "~")

    @contextmanager
    def running(self, *command, **options):
        with subprocess.Popen(command, cwd=self.path, env=self.env, text=True, **options) as process:
            try:
                yield process
            finally:
                process.kill()


def mounted_outcome(mounts, use, churned, has_cold_files=True):
    mount = mounts(over_itself=True)
    mount.mount(*(["--born-hot", "always"] if churned else []))
    home = Home(mount.path, mount, churned)
    found = use(home)
    if churned:
        assert mount.status()["hot"]["born"] > 0 and (home.compressed > 0 or not has_cold_files)
    mount.unmount()
    augurfs("check", mount.source)
    return found


@pytest.fixture
def plain_home(scratch):
    (scratch / "plain").mkdir()
    return Home(scratch / "plain")


@pytest.fixture(params=[pytest.param("as it comes", marks=slow), "churned"])
def same_in_both(request, mounts, plain_home):
    """Calls a function with a plain home and with a mounted one, and returns the outcome that they must share."""
    def compare(use):
        expected = use(plain_home)
        assert mounted_outcome(mounts, use, request.param == "churned") == expected
        return expected

    return compare


def steps(*scripts):
    return lambda home: [home.run(script) for script in scripts]


@slow
def test_git_clones_collects_and_checks(same_in_both):
    dated = "export GIT_{AUTHOR,COMMITTER}_DATE='2020-01-01 12:00Z'\n"
    outputs = same_in_both(steps(
        dated + """git config --global user.name Test; git config --global user.email test@example.invalid
                   git init -q -b main one; cd one; mkdir d
                   for i in $(seq 12); do seq $i 4000 > d/f$i; done; ln -s d/f1 link; chmod +x d/f2
                   git add .; git commit -qm first""",
        # This compares the index's times and inode numbers with the files', and reads none of them.
        dated + """cd one; git diff-files --name-only
                   git checkout -qb side; sed -i 1d d/f1*; git mv d/f3 moved; git commit -qam side
                   git checkout -q main; echo more >> d/f4; git commit -qam main; git rebase -q side; git gc -q --prune=now""",
        "git clone -q one linked; git clone -q --no-local one copied; git -C copied repack -adq; git -C linked worktree add -q ../tree origin/side",
        "for r in one linked copied tree; do git -C $r gc -q; git -C $r fsck --strict --full; git -C $r status --porcelain; git -C $r log --format=%H; done"))
    assert outputs[1] == "" and len(outputs[3].split()) == 11


@pytest.mark.parametrize("journal", ["wal", "delete"])
def test_sqlite_with_two_writers(same_in_both, journal):
    write = """write() { { echo .timeout 100000; echo 'pragma mmap_size=1000000;'
                           for n in $(seq 25); do echo "begin immediate; insert into t values($1, $n, zeroblob(3000)); update total set n = n + 1; commit;"; done
                         } | sqlite3 -bail db > /dev/null; }
               write 1 & first=$!; write 2; wait $first"""
    outputs = same_in_both(steps(
        f"sqlite3 db 'pragma journal_mode={journal}; create table t(writer, n, padding); create table total(n); insert into total values(0)'",
        write, write, "sqlite3 -readonly db 'select count(*) from t'",
        "sqlite3 db 'vacuum; pragma integrity_check; select count(*), sum(n), (select n from total) from t'; ls"))
    assert outputs[-1] == "ok\n100|1300|100\ndb\ntmp\n"


@slow
def test_vim_saves_and_recovers(same_in_both):
    vim = "vim -u NONE -N -es -i ~/.viminfo --cmd 'set updatecount=200 undofile'"
    outputs = same_in_both(steps(
        "for f in renamed copied linked target crashed; do seq 5000 > $f; done; chmod 640 renamed; setfattr -n user.k -v v copied; ln linked other; ln -s target symlink",
        f"""before=$(stat -c %i copied)
            {vim} renamed -c 'set backup backupskip= backupcopy=no' -c 1d -c wq
            {vim} copied -c 'set backup backupskip= backupcopy=yes' -c 2d -c wq
            for f in linked symlink; do {vim} $f -c 'set backupskip= backupcopy=auto' -c 3d -c wq; done
            test $before = $(stat -c %i copied)
            {vim} crashed -c 'set swapfile' -c '1s/.*/unsaved/' -c preserve -c 'call system("kill -9 " . getpid())' || test -e .crashed.swp""",
        f"{vim} -r crashed -c wq > /dev/null || true; {vim} renamed -c undo -c 'w undone' -c 'q!'",
        "head -qn1 crashed undone renamed; cksum [cloru]* target; getfattr -d copied; rm -r tmp/*; find . -mindepth 1 -printf '%p %y %m %n\\n' | sort"))
    assert outputs[-1].startswith("unsaved\n1\n2\n")


TREE = """mkdir -p tree/{dir/empty,shared,closed}; cd tree
    seq 9000 > text; seq 7000 > dir/one; ln dir/one dir/two; ln dir/one three; ln -s dir/one link; ln -s nowhere dangling; mkfifo fifo
    seq 8000 > "$(printf 'odd \\xff\\n name')"; seq 6000 > $(printf 'n%.0s' $(seq 255)); : > nothing
    seq 3000 > sparse; truncate -s 3M sparse; seq 3000 >> sparse; truncate -s 6M sparse
    setfattr -n user.colour -v blue text dir; setfacl -m u:23456:rw,g:23457:r text; setfacl -dm u:23456:rx shared; seq 5000 > shared/heir
    seq 5000 > closed/file; chmod 400 closed/file; chmod 500 closed; chmod 2750 dir
    find . -exec touch -hd '2020-01-01 12:00:00.123456789' {} +"""
DESCRIBE = """describe() (cd $1; find . -printf '%p %y %m %n %T@ %l\\n' | sort; find . -type f -print0 | sort -z | xargs -0 cksum
    getfacl -n text shared shared/heir; getfattr -d text dir; test dir/one -ef three; test $(stat -c %b sparse) -lt 1000)
    """


@slow
def test_rsync_keeps_everything(same_in_both):
    sync = "rsync -aHAXS --delete"
    outputs = same_in_both(steps(
        TREE, f"{sync} tree/ copy", f"{sync} -ic tree/ copy", DESCRIBE + "describe tree", DESCRIBE + "describe copy",
        f"cd tree; echo more >> text; sed -i 1d shared/heir; rm nothing; chmod 600 odd*; cd ..; {sync} --inplace --no-whole-file tree/ copy",
        f"{sync} --link-dest=../copy tree/ snapshot; test snapshot/text -ef copy/text; {sync} -ic tree/ copy; diff -r --no-dereference -x fifo tree snapshot"))
    assert outputs[2] == outputs[6] == "" and outputs[3] == outputs[4]


def test_tar_keeps_everything(same_in_both):
    tar = "tar --format=posix --xattrs --acls --sparse"
    outputs = same_in_both(steps(
        TREE, f"{tar} -cf all.tar -g snapshot tree", f"mkdir out; {tar} -xpf all.tar -C out", DESCRIBE + "describe tree", DESCRIBE + "describe out/tree",
        # An incremental archive takes what has a later change time.
        f"{tar} -df all.tar; echo more >> tree/text; {tar} -cvf more.tar -g snapshot tree | grep -v /$"))
    assert outputs[3] == outputs[4] and outputs[5] == "tree/text\n"


def test_a_watcher_sees_what_programs_do_and_nothing_else(same_in_both):
    def watch(home):
        home.run("mkdir -p watched/sub; cd watched; for f in read written moved removed; do seq 5000 > $f; done")
        command = ["inotifywait", "-mr", "--format", "%w%f %e", "watched"]
        with home.running(*command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as watcher:
            assert any("established" in line for line in watcher.stderr)
            home.run("cd watched; read -r < read; echo more >> written; mv moved sub/; rm removed; echo new > new; chmod 600 new")
            home.run("cd watched; echo brief > lock; rm lock; ln new link; ln -s new symlink; truncate -s 1 sub/moved; mv new written; : > end")
            events = []
            while not events or not events[-1].startswith("watched/end CLOSE"):
                events.append(watcher.stdout.readline())
                assert events[-1]
        # The kernel merges an event with the one before if that is alike and still unread.
        return [event for before, event in zip(["", *events], events) if event != before and "ISDIR" not in event]

    events = same_in_both(watch)
    assert {"watched/sub/moved MOVED_TO\n", "watched/lock DELETE\n", "watched/written MODIFY\n"} < set(events)


@slow
def test_unix_sockets(same_in_both):
    server = """import os, socket
stream, datagrams = socket.socket(socket.AF_UNIX), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
stream.bind("stream"); stream.listen(); datagrams.bind("datagrams"); open("ready", "w")
while True:
    peer, _ = stream.accept()
    socket.send_fds(peer, [datagrams.recv(99)], [os.open("text", os.O_RDONLY)])"""
    client = """ask() { python3 -c 'if True:
        import os, socket, sys
        try:
            stream = socket.socket(socket.AF_UNIX); stream.connect(sys.argv[1])
            socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM).sendto(b"hello", "datagrams")
            message, fds, *_ = socket.recv_fds(stream, 99, 1)
            print(message, os.read(fds[0], 4))
        except OSError as error:
            print(error.strerror)' $1; }
        """

    def talk(home):
        home.run("seq 5000 > text")
        with home.running("/usr/bin/python3", "-c", server) as process:
            eventually((home.path / "ready").exists)
            # By then the kernel has had to look the names up again.
            outputs = [home.run(client + script) for script in ("ask stream; stat -c '%F %a' stream; sleep 1", "ask stream; mv stream moved; ln moved linked", "ask linked; ask stream")]
            process.kill()
        return [*outputs, home.run(client + "ask moved; rm moved linked datagrams")]

    answer = "b'hello' b'1\\n2\\n'\n"
    assert same_in_both(talk)[1:] == [answer, answer + "No such file or directory\n", "Connection refused\n"]


@slow
def test_pythons_own_tests(mounts, plain_home):
    def outcomes(home):
        where = "import os, tempfile; print(os.stat(tempfile.gettempdir()).st_dev == os.stat('.').st_dev, tempfile.gettempdir())"
        assert home.run(f'python3 -c "{where}"') == "True ~/tmp\n"
        # The runner works in a folder that it makes in the temporary directory, and says so.
        output = home.run("python3 -B -m test --header --junit-xml ~/report.xml test_os test_posix test_shutil test_mmap test_fcntl 2>&1 || true")
        assert "== cwd: ~/tmp/test_python_" in output, output
        cases = ElementTree.parse(home.path / "report.xml").iter("testcase")
        return {case.get("name"): [part.tag for part in case if part.tag in ("skipped", "failure", "error")] for case in cases}

    expected = outcomes(plain_home)
    assert sum(not marks for marks in expected.values()) > 500
    for churned in (False, True):
        assert mounted_outcome(mounts, outcomes, churned, has_cold_files=False) == expected, f"{churned=}"
    print(Counter(marks[0] if marks else "passed" for marks in expected.values()))


PAGE = """<script>
const finish = request => new Promise((resolve, reject) => { request.onsuccess = () => resolve(request.result); request.onerror = reject; });
(async () => {
  const opening = indexedDB.open("visits");
  opening.onupgradeneeded = () => opening.result.createObjectStore("visits", {autoIncrement: true});
  const database = await finish(opening);
  const change = database.transaction("visits", "readwrite", {durability: "strict"});
  change.objectStore("visits").add("visit ".repeat(20000));
  await new Promise(resolve => change.oncomplete = resolve);
  const visits = await finish(database.transaction("visits").objectStore("visits").getAll());
  localStorage.visits = Number(localStorage.visits ?? 0) + 1;
  const cookie = Number(document.cookie.split("=")[1] ?? 0) + 1;
  document.cookie = `visits=${cookie}; max-age=86400`;
  await fetch(`/seen/${visits.filter(text => text.length == 120000).length}/${localStorage.visits}/${cookie}`);
  window.close();
})();
</script>"""


@pytest.fixture
def site():
    """Serves the page on the loopback interface. Yields its address, and the list of the counts that it reports."""
    seen = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            if self.path.startswith("/seen/"):
                seen.append([int(count) for count in self.path.split("/")[2:]])
            self.send_response(200)
            self.send_header("Content-Type", "text/html")
            self.end_headers()
            self.wfile.write(PAGE.encode() if self.path == "/" else b"")

        def log_message(self, *_):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/", seen
        server.shutdown()


@slow
@pytest.mark.parametrize("churned", [False, True], ids=["as it comes", "churned"])
def test_chromium_keeps_its_profile_over_ten_restarts(mounts, site, churned):
    address, seen = site
    mount = mounts(over_itself=True)
    flags = ["--born-hot", "always"] if churned else []
    mount.mount(*flags)
    home = Home(mount.path, mount, churned)
    browser = ["chromium", "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking", "--disable-component-update",
               "--disable-sync", "--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--password-store=basic",
               f"--user-data-dir={home.path}/.config/chromium", *(["--no-sandbox"] if os.geteuid() == 0 else []), address]
    for start in range(11):
        # The page closes its window, which ends the browser. Its helpers hold the pipe until they have ended too.
        complaints = run(*browser, cwd=home.path, env=home.env).stderr
        assert seen[start:] == [[start + 1] * 3], complaints
        assert not re.search("corrupt|database is locked|I/O error|Stale file|not supported", complaints, re.IGNORECASE), complaints
        home.run("test ! -L .config/chromium/SingletonLock")
        if start == 5:
            mount.remount(*flags)
    assert home.run("cd .config/chromium/Default; for db in Cookies History; do sqlite3 $db 'pragma integrity_check'; done") == "ok\nok\n"
    assert not churned or (home.compressed > 0 and mount.status()["hot"]["born"] > 0)
