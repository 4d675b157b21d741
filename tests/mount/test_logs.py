"""Where the log goes. The journal is always a socket of the test's own."""

import os
import signal
import socket
import subprocess

import pytest
from harness import AUGURFS, TIMEOUT, eventually, is_mounted

ENDING = "ending on a signal"


@pytest.fixture
def journal(scratch, monkeypatch):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(str(scratch / "journal"))
        listener.settimeout(TIMEOUT)
        monkeypatch.setenv("AUGURFS_JOURNAL", str(scratch / "journal"))
        yield listener


def entry_with(journal, text):
    while True:
        entry = dict(line.split("=", 1) for line in journal.recv(65536).decode().splitlines())
        if text in entry["MESSAGE"]:
            return entry


def damage_the_model(mount):
    """So that the next mount warns."""
    mount.state.mkdir(mode=0o700, exist_ok=True)
    (mount.state / "model").write_text("garbage" * 100)
    mount.expected_warnings.append("learning from the history again")


def serve_and_end(mount, *flags, stderr, stream=None, meanwhile=lambda: None):
    environment = {**os.environ, "JOURNAL_STREAM": f"{stream.st_dev}:{stream.st_ino}"} if stream else None
    daemon = subprocess.Popen([AUGURFS, "mount", mount.source, mount.path, "--hot-size", "8M", *flags], stderr=stderr, env=environment)
    try:
        eventually(lambda: is_mounted(mount.path))
        status = mount.status()
        meanwhile()
        if "--foreground" not in flags:
            assert daemon.wait(TIMEOUT) == 0
        os.kill(status["pid"], signal.SIGTERM)
        assert daemon.wait(TIMEOUT) == 0
        eventually(lambda: not is_mounted(mount.path) and subprocess.run(["flock", "-n", mount.state, "true"]).returncode == 0)
    finally:
        daemon.kill()


def logged(mount):
    return (mount.state / "log").read_text() if (mount.state / "log").exists() else ""


@pytest.mark.parametrize("flags", [["--foreground"], []], ids=["from a service", "from a mount unit"])
def test_under_systemd_it_is_the_journal_with_priorities(idle, journal, scratch, flags):
    damage_the_model(idle)
    with open(scratch / "stream", "w") as stream:
        serve_and_end(idle, *flags, stderr=stream, stream=os.fstat(stream.fileno()))
    warning = entry_with(journal, "learning from the history again")
    assert (warning["PRIORITY"], warning["SYSLOG_IDENTIFIER"], warning["AUGURFS_MOUNTPOINT"]) == ("4", "augurfs", str(idle.path))
    assert entry_with(journal, ENDING)["PRIORITY"] == "6"
    assert ENDING not in logged(idle) + (scratch / "stream").read_text()


def test_a_variable_that_was_only_inherited_is_not_the_journal(idle, journal, scratch):
    serve_and_end(idle, stderr=subprocess.DEVNULL, stream=scratch.stat())
    assert ENDING in logged(idle)


@pytest.mark.parametrize("trouble", [None, "gone", "stuck"])
def test_the_journal_on_request_and_the_file_when_it_fails(idle, journal, scratch, trouble):
    senders = []
    if trouble == "gone":
        journal.close()
    while trouble == "stuck":
        # Each sender has a limit of its own, so the queue is full once a new one cannot send.
        senders.append(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK))
        sent = 0
        try:
            while senders[-1].sendto(b"MESSAGE=filler\n", str(scratch / "journal")):
                sent += 1
        except BlockingIOError:
            if sent == 0:
                break
    serve_and_end(idle, "--log", "journal", stderr=None)
    assert (ENDING in logged(idle)) == bool(trouble)
    assert trouble or entry_with(journal, ENDING)
    for sender in senders:
        sender.close()


def test_a_large_log_is_rotated(idle):
    damage_the_model(idle)
    old = "an old line\n" * 90000
    (idle.state / "log").write_text(old)
    (idle.state / "log.old").write_text("older still\n")
    serve_and_end(idle, "--foreground", "--log", "file", stderr=None)
    assert (idle.state / "log.old").read_text().startswith(old)
    assert ENDING in logged(idle) and "an old line" not in logged(idle)


def test_standard_error_in_the_directory_does_not_pass_through_the_mount(mounts):
    mount = mounts(over_itself=True)
    damage_the_model(mount)

    def read_it():
        assert "learning from the history again" in (mount.path / "errors").read_text()

    with open(mount.source / "errors", "w") as errors:
        serve_and_end(mount, "--foreground", stderr=errors, meanwhile=read_it)
    assert ENDING in (mount.source / "errors").read_text()
    assert {int(row["pid"]) for row in mount.history() if row["name"] == "errors"} <= {os.getpid(), 0}


def test_lines_that_standard_error_does_not_take_go_to_the_file(idle):
    reader, writer = os.pipe()
    serve_and_end(idle, "--foreground", stderr=writer, meanwhile=lambda: os.close(reader))
    os.close(writer)
    assert ENDING in logged(idle)
