"""Table 4 of the ABLE paper, on a model of its disk: the share of block accesses that fall in a 4 MB region."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import PurePosixPath

BLOCK = 16 * 1024
REGION_BLOCKS = 256
INODES_IN_A_BLOCK = 128
# As in a replay.
READ_LIMIT = 1024 * 1024
SHORT_LIFE = 1.0
HOT_DIRECTORY = re.compile(r"/root|/(home|Users|(.*/)?users)/[^/]+|/(var|usr)(/spool)?/mail|.*/Cache")

Row = Mapping[str, str]


@dataclass(eq=False)
class File:
    path: PurePosixPath
    # The row and the time of its creation, if that is in the trace.
    created: tuple[int, float] | None = None
    short_lived: bool = False
    size: int = 0

    def blocks(self, most_bytes: int) -> range:
        return range(-(-min(self.size, most_bytes) // BLOCK))


@dataclass(frozen=True)
class Block:
    """Of a file's data; or a directory's names, or the inodes of its files."""

    owner: File | PurePosixPath
    part: int | str


@dataclass(frozen=True)
class Access:
    block: Block
    writes: bool
    # Whose inode or data it is.
    file: File | None = None


def files_of(rows: Sequence[Row]) -> list[File]:
    """The file that each row is about."""
    named: dict[str, File] = {}
    files = []
    for index, row in enumerate(rows):
        path, time = row["path"], float(row["time"])
        if row["op"] == "create":
            named[path] = File(PurePosixPath(path), (index, time))
        file = named.setdefault(path, File(PurePosixPath(path)))
        file.size = max(file.size, int(row["size"] or 0), int(row["bytes_written"] or 0))
        if row["op"] in ("unlink", "rename"):
            file.short_lived |= file.created is not None and time - file.created[1] <= SHORT_LIFE
            del named[path]
            if row["op"] == "rename":
                named[row["target"]] = file
        files.append(file)
    return files


def name_attributes(name: str) -> list[tuple[str, str]]:
    parts = re.sub(r"\d+", "#", name).split(".")
    return [("first", parts[0]), ("middle", ".".join(parts[1:-1])), ("last", parts[-1])]


def learn_hot_files(files: Iterable[File]) -> Callable[[File], bool]:
    """From a name alone: will the file be empty, or lose its name within a second? The most telling part of the name decides."""
    votes: defaultdict[tuple[str, str], Counter[bool]] = defaultdict(Counter)
    for file in files:
        for attribute in name_attributes(file.path.name):
            votes[attribute][file.short_lived or file.size == 0] += 1

    def is_hot(file: File) -> bool:
        known = [votes[attribute] for attribute in name_attributes(file.path.name) if attribute[1] and attribute in votes]
        shares = [(vote[True] + 1) / (vote.total() + 2) for vote in known]
        return max(shares, key=lambda share: abs(share - 0.5), default=0) > 0.5

    return is_hot


def accesses_of(row: Row, file: File) -> Iterator[Access]:
    op, path = row["op"], PurePosixPath(row["path"])
    yield from (Access(Block(directory, "names"), False) for directory in [*path.parents, *[path] * (op == "list")])
    if op in ("missing", "close", "read"):
        return
    inode = Block(file.path.parent, "inodes")
    changes_name = op in ("create", "unlink", "rename", "exchange", "link", "symlink", "mkdir", "rmdir", "mknod")
    changes_data = op == "create" or (op == "open" and row["access"] in ("w", "rw"))
    yield Access(inode, changes_name or changes_data or op in ("chmod", "truncate"), file)
    if changes_name:
        yield Access(Block(path.parent, "names"), True)
    if changes_data:
        blocks = file.blocks(file.size)
        yield from (Access(Block(file, number), True, file) for number in (blocks if op == "create" or "trunc" in row["flags"] else blocks[-1:]))
    elif op == "open":
        yield from (Access(Block(file, number), False, file) for number in file.blocks(READ_LIMIT))


def disk_accesses(rows: Sequence[Row], files: Sequence[File]) -> list[Access]:
    """Every write, and the reads that miss a cache which starts empty and holds everything."""
    cached: set[Block] = set()
    reaching = []
    for row, file in zip(rows, files):
        for access in accesses_of(row, file):
            if access.writes or access.block not in cached:
                reaching.append(access)
            cached.add(access.block)
    return reaching


def placed(accesses: Sequence[Access], is_hot: Callable[[Access], bool]) -> list[Access]:
    """Those in the region, which takes what is hot as it comes until it is full."""
    held: set[Block | File] = set()
    room = float(REGION_BLOCKS)
    inside = []
    for access in filter(is_hot, accesses):
        thing: Block | File = access.file if access.file and access.block.part == "inodes" else access.block
        size = 1 / INODES_IN_A_BLOCK if isinstance(thing, File) else 1
        if thing not in held and size <= room:
            held.add(thing)
            room -= size
        if thing in held:
            inside.append(access)
    return inside


def shares_in_region(rows: Sequence[Row]) -> dict[str, tuple[float, float, float]]:
    """Of all accesses, of reads and of writes in the second half. HotFile learns from the first."""
    half = len(rows) // 2
    is_hot_file = learn_hot_files(file for file in dict.fromkeys(files_of(rows[:half])) if file.created)
    accesses = disk_accesses(rows[half:], files_of(rows)[half:])
    hottest = {block for block, _ in Counter(access.block for access in accesses).most_common(REGION_BLOCKS)}

    def hot_file(access: Access) -> bool:
        return access.file is not None and access.file.created is not None and is_hot_file(access.file)

    def hot_directory(access: Access) -> bool:
        return access.block.part == "names" and HOT_DIRECTORY.fullmatch(str(access.block.owner)) is not None

    def shares(inside: Sequence[Access]) -> tuple[float, float, float]:
        part, whole = (Counter(access.writes for access in each) for each in (inside, accesses))
        return part.total() / max(1, whole.total()), part[False] / max(1, whole[False]), part[True] / max(1, whole[True])

    return {
        "Perfect": shares([access for access in accesses if access.block in hottest]),
        "HotDir": shares(placed(accesses, hot_directory)),
        "HotFile": shares(placed(accesses, hot_file)),
        "HotDir+HotFile": shares(placed(accesses, lambda access: hot_file(access) or hot_directory(access))),
    }
