"""What a tree may hold, now and after a power cut, and the check of a real tree against that.

A file's contents and a name's target each have two lists of possible values. `now` has one, unless a call has
failed or was cut off. `durable` has every value since the last sync.
"""

import gzip
import os
import re
import zlib

COLD = ".augurfs.gz"
ASIDE = re.compile(r"\.augurfs-[0-9a-f]{16}\.part")
RECOVERED = "augurfs-recovered-"


class Violation(AssertionError):
    pass


class Values:
    def __init__(self, value):
        self.now, self.durable, self.ever = [value], [value], [value]

    def may_become(self, value):
        """Call it before the change is tried."""
        self.now, self.durable = [*self.now, value], [*self.durable, value]
        self.ever.append(value)

    def became(self, value):
        self.now = [value]

    def synced(self):
        self.durable = list(self.now)

    def possible(self, durable):
        return self.durable if durable else self.now


class Inode:
    # It has had a synced name, and a name ever since: whatever became of its renames, it is somewhere.
    anchored = False

    def __repr__(self):
        return f"{type(self).__name__}-{id(self):x}"


class File(Inode):
    def __init__(self, contents=b""):
        self.contents = Values(contents)
        # After a failed write or sync, a later sync promises nothing for the bytes that came before.
        self.doubted = False


class Directory(Inode):
    def __init__(self):
        self.names = {}

    def slot(self, name):
        return self.names.setdefault(name, Values(None))

    def sync(self, name):
        self.names[name].synced()
        if len(now := self.names[name].now) == 1 and now[0]:
            now[0].anchored = True


def mismatch(found, versions):
    """Says what is wrong, unless each byte is that of some version, or a zero past the end of one."""
    if found in versions:
        return None
    shortest, longest = min(map(len, versions)), max(map(len, versions))
    if not shortest <= len(found) <= longest:
        return f"has {len(found)} bytes, not {shortest} to {longest}"
    versions = [*versions, versions[0][:shortest].ljust(longest, b"\0")]
    for start in range(0, len(found), 512):
        part = found[start:start + 512]
        choices = [version[start:start + len(part)] for version in versions]
        for i in range(0 if part in choices else len(part)):
            if not any(choice[i:i + 1] == part[i:i + 1] for choice in choices):
                return f"has a wrong byte at {start + i} of {len(found)}: {part[i:i + 12]!r}"
    return None


def read_tree(path, without_augurfs=False):
    """Maps each name to a tree, or to an inode number and contents."""
    tree = {}
    for entry in sorted(os.scandir(path), key=lambda entry: entry.name):
        name = entry.name
        if entry.is_dir():
            tree[name] = read_tree(entry.path, without_augurfs)
            continue
        with open(entry.path, "rb", buffering=0) as file:
            contents = file.readall()
        if without_augurfs and ASIDE.fullmatch(name):
            continue
        if without_augurfs and name.endswith(COLD):
            if (name := name.removesuffix(COLD)) in tree:
                continue
            try:
                contents = gzip.decompress(contents)
            except (OSError, EOFError, zlib.error) as error:
                raise Violation(f"{entry.path} cannot be inflated: {error}") from None
        tree[name] = entry.inode(), contents
    return tree


def model_of(tree, files=None):
    """Takes all of it as synced."""
    files = {} if files is None else files
    directory = Directory()
    for name, found in tree.items():
        inode = model_of(found, files) if isinstance(found, dict) else files.setdefault(found[0], File(found[1]))
        directory.names[name] = Values(inode)
        inode.anchored = True
    return directory


def files_of(tree):
    for found in tree.values():
        yield from files_of(found) if isinstance(found, dict) else [found[1]]


def inodes_under(directory, path=""):
    """Those that have a name now."""
    for name, slot in directory.names.items():
        for inode in filter(None, slot.now):
            yield f"{path}/{name}", inode
            if isinstance(inode, Directory):
                yield from inodes_under(inode, f"{path}/{name}")


def allow_revenants(directory):
    """A name that may be missing may also lead to any file that it has had."""
    for slot in directory.names.values():
        if None in slot.durable:
            slot.durable += [inode for inode in slot.ever if isinstance(inode, File)]
        for inode in slot.durable:
            if isinstance(inode, Directory):
                allow_revenants(inode)


def _compare(tree, directory, durable, path, seen):
    """Returns what is wrong. Adds to `seen` the inodes that the tree's may be."""
    problems = [f"{path}/{name} is a stray" for name in tree if name not in directory.names]
    for name, slot in directory.names.items():
        found, possible, wrong = tree.get(name), slot.possible(durable), []
        for inode in possible:
            if found is None or inode is None or isinstance(found, dict) != isinstance(inode, Directory):
                wrong.append([] if found is inode else [f"{path}/{name} " + ("is lost" if found is None else "should not be there")])
            elif isinstance(inode, Directory):
                wrong.append(_compare(found, inode, durable, f"{path}/{name}", seen))
            else:
                wrong.append([f"{path}/{name}, as {inode}, {why}"] if (why := mismatch(found[1], inode.contents.possible(durable))) else [])
            if not wrong[-1]:
                seen.add(inode)
        if all(wrong):
            problems += [problem for each in reversed(wrong) for problem in each]
    return problems


def verify(tree, top, durable):
    seen = set()
    problems = _compare(tree, top, durable, "", seen)
    if not problems:
        problems = [f"{path} is lost under all its names" for path, inode in inodes_under(top) if inode.anchored and inode not in seen]
    if problems:
        raise Violation("; ".join(problems[:5]))
