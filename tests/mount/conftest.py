import os
import shutil
import tempfile
import threading
import time
from pathlib import Path

import pytest
from harness import Mount, run

TEST_TIMEOUT = 240
# Some of UBSan's checks end in SIGILL. The rest spares page faults, which are a third of a short test.
ASAN_OPTIONS = "handle_sigill=1:max_uar_stack_size_log=16:quarantine_size_mb=64:malloc_context_size=16"


def pytest_configure(config):
    config.addinivalue_line("markers", "needs_root: uses another user's identity, or mounts something else")
    config.addinivalue_line("markers", "concurrent: also runs under ThreadSanitizer")
    config.addinivalue_line("markers", "any_user: also runs as an ordinary user")
    config.addinivalue_line("markers", "slow: runs only with the release binary")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    part, parts = map(int, os.environ.get("AUGURFS_TEST_PART", "0/1").split("/"))
    items[:] = items[part::parts]


def pytest_runtest_setup(item):
    if item.get_closest_marker("needs_root") and os.geteuid() != 0:
        pytest.skip("needs root")
    if not os.access("/dev/fuse", os.R_OK | os.W_OK):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("FUSE is missing: /dev/fuse cannot be opened")


def make_folder():
    folder = Path(tempfile.mkdtemp(prefix="augurfs-test-")).resolve()
    folder.chmod(0o755)
    return folder


def remove_folder(folder):
    run("chmod", "-R", "u+rwx", folder, check=False)
    run("rm", "-rf", "--one-file-system", folder)


@pytest.fixture
def scratch(monkeypatch):
    """A folder of the test's own. A report from a sanitizer, in any process, fails the test."""
    folder = make_folder()
    reports = folder / "reports"
    reports.mkdir()
    reports.chmod(0o777)
    for variable, more in {"ASAN_OPTIONS": ASAN_OPTIONS, "UBSAN_OPTIONS": "", "TSAN_OPTIONS": ""}.items():
        monkeypatch.setenv(variable, f"log_path={reports}/report:print_stacktrace=1:{more}")
    monkeypatch.setenv("XDG_STATE_HOME", str(folder / "state-home"))
    yield folder
    found = "".join(path.read_text() for path in reports.iterdir())
    remove_folder(folder)
    assert not found, found


@pytest.fixture
def mounts(scratch):
    """Makes mounts, not yet mounted, and cleans them up. If the test hangs, their daemons are killed."""
    made = []

    def make(over_itself=False, folder=None):
        made.append(Mount(folder or scratch / f"m{len(made)}", over_itself))
        return made[-1]

    def abort():
        for mount in made:
            if mount.pidfd is not None:
                mount.kill()

    watchdog = threading.Timer(TEST_TIMEOUT, abort)
    watchdog.start()
    yield make
    try:
        for mount in reversed(made):
            mount.clean_up()
    finally:
        watchdog.cancel()


@pytest.fixture
def idle(mounts):
    """Not mounted yet."""
    return mounts()


@pytest.fixture
def mount(idle):
    idle.mount()
    return idle


@pytest.fixture(params=["over itself", "elsewhere"])
def either_mount(request, mounts):
    made = mounts(over_itself=request.param == "over itself")
    made.mount()
    return made


@pytest.fixture(scope="session", autouse=True)
def aging_folders():
    """Sources made ahead, and the time at which they were."""
    top = make_folder()
    folders = [top / str(i) for i in range(32)]
    for folder in folders:
        for directory in ("top/dir/sub", "top/empty", "top/other"):
            (folder / "source" / directory).mkdir(parents=True)
        for name in ("top/dir/file", "top/dir/second", "top/dir/sub/deep"):
            (folder / "source" / name).write_text("old")
    yield folders, time.monotonic()
    remove_folder(top)


@pytest.fixture
def quiet_folders(aging_folders):
    """Only what has been left alone for five seconds is leased."""
    folders, made = aging_folders
    time.sleep(max(0, made + 5.2 - time.monotonic()))
    return folders
