"""Root's mount with allow_other gives each user just what the source gives."""

import os

import pytest
from harness import AUGURFS, augurfs, needs_root, run, shell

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
    for command in ("trace export", "status", "evict"):
        assert "run this as the user who mounted it" in as_user(f"{scratch}/augurfs {command} {shared.path}", "/")
    assert "Permission denied" in as_user(f"ls {shared.state}", "/")


def test_without_allow_other_nobody_else_gets_in(mount):
    assert "Permission denied" in as_user(f"ls {mount.path}", "/")


def test_a_state_folder_of_another_user_is_refused(idle):
    idle.state.mkdir()
    os.chown(idle.state, USER, GROUP)
    assert "belongs to another user" in augurfs("mount", idle.source, idle.path, check=False).stderr


def test_set_user_id_programs_have_no_power_by_default(idle):
    idle.mount("-o", "allow_other")
    shell("cp /usr/bin/id .; chmod 4755 id", idle.source)
    assert as_user("./id -u", idle.path) == f"{USER}\n"


def test_a_former_owner_cannot_change_a_file(shared):
    (shared.path / "file").touch()
    os.chown(shared.path / "file", USER, GROUP)
    os.chown(shared.source / "file", 0, 0)
    assert "not permitted" in as_user("""perl -e 'chmod 0777, "file" or print $!'""", shared.path)
