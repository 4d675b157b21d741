"""The commands and flags, as `augurfs definition` gives them."""

import json
import os
import subprocess
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any


@dataclass
class Parameter:
    names: list[str]
    # What its value is called. A switch has none, and an argument goes by its name.
    value: str
    help: str
    required: bool
    many: bool
    choices: list[str]


@dataclass
class Command:
    # The words after "augurfs".
    words: list[str]
    help: str
    arguments: list[Parameter]
    flags: list[Parameter]
    commands: list["Command"]

    def walk(self) -> Iterator["Command"]:
        yield self
        for command in self.commands:
            yield from command.walk()


def command_in(data: dict[str, Any], words: list[str]) -> Command:
    return Command(words, data["help"], [Parameter(**each) for each in data["arguments"]], [Parameter(**each) for each in data["flags"]],
                   [command_in(each, [*words, each["name"]]) for each in data["commands"]])


def read(program: str) -> Command:
    return command_in(json.loads(subprocess.check_output([os.path.abspath(program), "definition"])), [])
