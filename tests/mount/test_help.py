"""The man page and the completions, against --help."""

import os
import pty
import re
import select
import subprocess
import sys
from contextlib import contextmanager

import pytest
from harness import AUGURFS, augurfs, run
from installed import PROJECT, need


def described(kind):
    return run(sys.executable, "-B", PROJECT / "packaging/describe.py", kind, AUGURFS).stdout


@pytest.fixture(scope="module")
def helps():
    """For each command, such as "trace export": its flags, and the commands under it."""
    found = {}

    def visit(words):
        text = augurfs(*words, "--help").stdout
        flags = {flag for names in re.findall(r"^  (-[-\w,]+)", text, re.MULTILINE) for flag in names.split(",")}
        inner = set(re.findall(r"^  ([a-z]+) ", text.partition("Subcommands:")[2], re.MULTILINE))
        found[" ".join(words)] = flags, inner
        for name in inner:
            visit([*words, name])

    visit([])
    assert "--state" in found["trace import"][0]
    return found


def rendered(page):
    need("groff")
    result = run("groff", "-man", "-ww", "-Tascii", "-P-cbou", "-rLL=300n", input=page)
    assert result.stderr == ""
    return result.stdout


def test_the_man_page_has_what_help_has_and_no_more(helps):
    text = rendered(described("man"))
    parts = dict(re.findall(r"^(?:OPTIONS|   augurfs ([a-z ]+))\n(.*?)(?=^ {0,3}\S)", text, re.MULTILINE | re.DOTALL))
    assert parts.keys() == helps.keys()
    for command, (flags, _) in helps.items():
        listed = {flag for names in re.findall(r"^ {5,7}(-[-\w]+(?:, -[-\w]+)*)", parts[command], re.MULTILINE) for flag in names.split(", ")}
        assert listed == (flags - {"-h", "--help"} if command else flags), command
    assert set(re.findall(r"--[a-z][-a-z]+", text)) <= set().union(*(flags for flags, _ in helps.values()))


def test_the_helpers_man_page_has_its_usage():
    usage = run("bash", "-c", 'exec -a mount.augurfs "$0" --help', AUGURFS).stdout.splitlines()[0]
    assert usage.removeprefix("Usage: ") in rendered((PROJECT / "packaging/mount.augurfs.8").read_text())


@contextmanager
def terminal(command, setup, folder):
    """Yields a function that types a line and some tabs into a shell, and returns what appears."""
    ours, theirs = pty.openpty()
    environment = {"PATH": os.environ["PATH"], "HOME": str(folder), "TERM": "vt100", "COLUMNS": "300", "LINES": "200"}
    shell = subprocess.Popen(["setsid", "--ctty", *command], stdin=theirs, stdout=theirs, stderr=theirs, cwd=folder, env=environment)
    os.close(theirs)

    def type_until(keys, end):
        os.write(ours, keys.encode())
        seen = ""
        while not re.search(end, seen, re.DOTALL):
            assert select.select([ours], [], [], 30)[0], seen
            seen += os.read(ours, 65536).decode()
        return re.sub(r"\x1b\[[0-9;?]*[a-zA-Z]|[\0\b]", " ", seen)

    try:
        type_until(f"{setup}; PS1='prompt''> '\n", "prompt> ")
        yield lambda line: type_until(f"{line}\t\x15echo do''ne\n", r"done.*prompt> ")
    finally:
        shell.kill()
        shell.wait()
        os.close(ours)


@pytest.fixture(params=["bash", "zsh", "fish"])
def offers(request, scratch):
    """Gives the words that a real shell offers at the end of a line."""
    shell, folder = request.param, scratch / "here"
    need(shell)
    (folder / "some-directory").mkdir(parents=True)
    (folder / "some-file").touch()
    script = scratch / "_augurfs"
    script.write_text(described(shell))
    if shell == "fish":
        home = {"PATH": os.environ["PATH"], "HOME": str(scratch)}
        yield lambda line: {offer.split("\t")[0].rstrip("/").rpartition("=")[2] for offer in run(
            "fish", "--no-config", "-c", f"set fish_function_path $__fish_data_dir/functions; source {script}; complete -C $argv[1]", line,
            cwd=folder, env=home).stdout.splitlines()}
        return
    if shell == "bash":
        command = ["bash", "--norc"]
        setup = f". /usr/share/bash-completion/bash_completion; . {script}; bind 'TAB: possible-completions'; bind 'set page-completions off'"
    else:
        command = ["zsh", "-f"]
        setup = (f"fpath=({scratch} $fpath); autoload compinit; compinit -u -D; bindkey -e; zstyle '*' verbose no; "
                 "show() { zle list-choices; zle -R }; zle -N show; bindkey '^I' show")
    with terminal(command, setup, folder) as type_line:
        yield lambda line: {word.rstrip("/=").rpartition("=")[2] for word in set(type_line(line).split()) - set(line.split())}


def test_a_shell_completes(offers, helps):
    everything = set().union(*(flags | inner for flags, inner in helps.values()))
    for command, (flags, inner) in helps.items():
        line = " ".join(["augurfs", *command.split(), ""])
        assert offers(line + "--") & everything == {flag for flag in flags if flag.startswith("--")}, command
        assert not inner or offers(line) & everything == inner

    values = {"some-file", "some-directory", "predicted", "never", "always", "root", "csv", "jsonl", "printf"}
    for line, expected in (("mount so", {"some-directory"}), ("explain so", {"some-file", "some-directory"}),
                           ("mount . --config so", {"some-file", "some-directory"}), ("evaluate x --alpha so", set()),
                           ("mount --born-hot ", {"predicted", "never", "always"}), ("mount --born-hot=n", {"never"}),
                           ("query . --uid roo", {"root"}), ("trace export --format ", {"csv", "jsonl"}), ("bench . -- print", {"printf"})):
        assert offers("augurfs " + line) & values == expected, line
