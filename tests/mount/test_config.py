"""Config files."""

import os
import signal
import time

import pytest
from harness import SETTLE, assert_refused, augurfs, is_mounted, needs_root, report
from installed import PROJECT

TEXT = "a line that compresses well\n" * 5000


@pytest.fixture
def config(scratch, monkeypatch):
    path = scratch / "config"
    path.touch(mode=0o644)
    monkeypatch.setenv("AUGURFS_CONFIG", str(path))
    return path


def settings(*arguments):
    return [(each["name"], each["value"]) for each in report("config", *arguments)["settings"]]


def excluded(mount, *names):
    return [name for name in names if mount.explain(name)["excluded"]]


@pytest.mark.any_user
def test_sections_and_the_command_line(idle, config, scratch, monkeypatch):
    monkeypatch.setenv("HOME", str(idle.folder))
    (scratch / "link").symlink_to(idle.source)
    config.write_text(f"""
        cache-size = 1M
        predictor = first
        exclude = everywhere
        shared
        options = ro
        [{scratch}/link/]
        cache-size = 2M
        exclude = ~/source/in-home
        [~/source]
        state = ~/state
        [{scratch}]
        cache-size = 3M
        exclude = other""")
    names = ["everywhere", "in-home", "typed", "other"]
    for name in names:
        (idle.source / name).touch()
    idle.mount()
    status = idle.status()
    assert (status["cache"]["limit_bytes"], status["predictor"], status["shared"], status["state"]) == (2 << 20, "first", True, str(idle.folder / "state"))
    assert os.statvfs(idle.path).f_flag & os.ST_RDONLY

    idle.remount("--predictor", "mix", "--shared=false", "--exclude", "typed", "-o", "rw,cache_size=4M")
    status = idle.status()
    assert (status["cache"]["limit_bytes"], status["predictor"], status["shared"]) == (4 << 20, "mix", False)
    assert excluded(idle, *names) == names[:3] and not os.statvfs(idle.path).f_flag & os.ST_RDONLY

    idle.remount("--no-config")
    assert excluded(idle, *names) == [] and idle.status()["state"] == str(idle.source / ".augurfs")


def test_commands_on_a_source_that_is_not_mounted_obey_it(idle, config, scratch):
    config.write_text(f"[{idle.source}]\nstate = {scratch}/state\nexclude = /sub/kept\nhot-size = 8M\n")
    (idle.source / "sub").mkdir()
    for name in ("sub/kept", "sub/cold", "used"):
        (idle.source / name).write_text(TEXT)
    time.sleep(SETTLE)
    idle.mount()
    (idle.path / "used").read_text()
    assert report("check", idle.path)["problems"] == 0
    idle.unmount()

    assert report("compress", idle.source / "sub", "--older-than", "0s")["files"] == 1
    assert sorted(os.listdir(idle.source / "sub")) == ["cold.augurfs.gz", "kept"]
    assert report("check", idle.source)["sound_cold_files"] == 1
    assert report("repack", idle.source)["files"] == 1
    assert str(idle.source / "used") in [row["path"] for row in report("query", idle.source)]
    assert str(idle.source / "used") in augurfs("trace", "export", idle.source).stdout
    augurfs("forget", idle.source)
    assert report("query", idle.source) == []
    assert report("restore", idle.source)["files"] == 1
    assert sorted(os.listdir(idle.source)) == ["sub", "used"]


@pytest.mark.any_user
def test_the_users_file_lies_in_the_home_that_it_configures(mounts, monkeypatch):
    home = mounts(over_itself=True)
    monkeypatch.delenv("AUGURFS_CONFIG", raising=False)
    monkeypatch.delenv("XDG_CONFIG_HOME", raising=False)
    monkeypatch.setenv("HOME", str(home.source))
    if os.path.exists("/etc/augurfs.conf"):
        pytest.skip("this machine has a config file")
    (home.source / ".config/systemd/user").mkdir(parents=True)
    (home.source / "dot[files]").mkdir()
    (home.source / "dot[files]/real").write_text("predictor = last\n" + "# a comment\n" * 10000)
    (home.source / ".config/augurfs.conf").symlink_to("../dot[files]/real")
    for name in (".config/systemd/user/a.service", "other"):
        (home.source / name).write_text(TEXT)
    time.sleep(SETTLE)
    home.mount()
    assert report("compress", home.path, "--older-than", "0s")["files"] == 1
    assert not [row for row in home.history() if "real" in row["name"]]

    # It is now under a dead mount.
    home.kill()
    home.mount()
    assert home.status()["predictor"] == "last"


def test_a_mistake_is_named_and_nothing_is_mounted(idle, config):
    for line, cause in (("exlude = a", "no setting 'exlude'"), ("cache-size = lots", "not a size"), ("hot-size = 1K", "at least"),
                        ("cache-size 1M", "not a setting"), ("cache-size", "no value"), ("exclude =", "no value"), ("foreground", "no setting"),
                        ("exclude = *.iso *.img", "one glob or several"), ('exclude = "a', "not closed"), ('exclude = "a" "b"', "follows the quotes"),
                        ("[home]", "does not name a directory"), ("state = /tmp/state", "serves one directory"), ("shared = maybe", "not one of"),
                        ("options = frobnicate", "frobnicate"), ("options = state=/tmp/state", "line of its own"), ("exclude = caf\xe9", "UTF-8"),
                        ('exclude = "a\xc2\xa0b"', "no-break space"), (f"[{idle.path}]", "name the source")):
        config.write_bytes(b"# first\n\n" + line.encode("latin-1"))
        result = augurfs("mount", idle.source, idle.path, check=False)
        assert_refused(result, 1, cause)
        assert result.stderr.startswith(f"augurfs: {config}:3: ")
    config.write_text("[/elsewhere]\nstate = relative")
    assert_refused(augurfs("compress", idle.source, check=False), 1, f"{config}:2: 'relative' is a relative path")
    for path, cause in ((idle.folder / "absent", "No such file"), (idle.folder, "not a regular file")):
        assert_refused(augurfs("mount", idle.source, "--config", path, check=False), 1, cause)
    assert os.listdir(idle.source) == [] and not is_mounted(idle.path)


@pytest.mark.parametrize("encoding, end", [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r")])
def test_as_people_write_it(config, encoding, end):
    lines = ["; a comment", "\tCache_Size\t=\t1 GiB  # why", "--exclude=a#b", "[ /srv/a [1] ]  # here", "exclude = “My Vidéos”", "shared=No"]
    config.write_bytes(end.join(lines).encode(encoding))
    assert settings("/srv/a [1]") == [("cache-size", "1 GiB"), ("exclude", "a#b"), ("exclude", "My Vidéos"), ("shared", "No")]
    assert len(settings("/srv")) == 2


def test_the_example_is_sound(config):
    config.write_text((PROJECT / "packaging/augurfs.conf").read_text())
    assert ("exclude", "VirtualBox VMs") in settings()


@needs_root
def test_root_obeys_only_root(scratch, monkeypatch):
    folder = scratch / "home/.config"
    folder.mkdir(parents=True)
    file, link = folder / "augurfs.conf", scratch / "link"
    file.write_text(f"[{scratch}/way]\npredictor = last\n")
    link.symlink_to(file)
    (scratch / "way").symlink_to(folder)
    assert settings(folder, "--config", link) == [("predictor", "last")]
    for path in (file, folder, folder.parent, link):
        os.lchown(path, 4242, 0)
        assert_refused(augurfs("config", "--config", link, check=False), 1, f"{path} belongs to another user")
        os.lchown(path, 0, 0)
    for path, mode in ((file, 0o664), (folder, 0o757)):
        path.chmod(mode)
        assert_refused(augurfs("config", "--config", link, check=False), 1, f"may write to {path}")
        path.chmod(0o755)
    os.lchown(scratch / "way", 4242, 0)
    assert settings(folder, "--config", link) == []

    # As after sudo -E.
    os.chown(folder.parent, 4242, 0)
    monkeypatch.delenv("AUGURFS_CONFIG", raising=False)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(folder))
    monkeypatch.setenv("HOME", str(folder.parent))
    assert str(file) not in report("config")["files"]


def test_a_heading_on_a_stalled_mount_holds_nothing_up(idle, mounts, config):
    stalled = mounts()
    stalled.mount("--no-supervisor")
    config.write_text(f"[{stalled.path}/a/b]\npredictor = first\n[{idle.source}]\npredictor = last\n")
    stalled.signal(signal.SIGSTOP)
    try:
        assert settings(idle.source) == [("predictor", "last")]
    finally:
        stalled.signal(signal.SIGCONT)
