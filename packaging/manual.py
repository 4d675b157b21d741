"""Fills the commands into the man page."""

from collections.abc import Iterator
from pathlib import Path

from definition import Command, Parameter


def roff(text: str) -> str:
    return "\\&" + text.replace("\\", "\\e").replace("-", "\\-").replace("'", "\\(aq")


def in_synopsis(argument: Parameter) -> str:
    text = f"\\fI{argument.names[0]}\\fR" + ("..." if argument.many else "")
    if argument.names == ["COMMAND"]:
        return "\\-\\- " + text
    return text if argument.required else f"[{text}]"


def section(command: Command) -> Iterator[str]:
    name = " ".join(["augurfs", *command.words])
    rest = ["\\fICOMMAND\\fR"] if command.commands else ["[\\fIOPTION\\fR]...", *map(in_synopsis, command.arguments)]
    yield from (f".SS {name}", " ".join([f"\\fB{name}\\fR", *rest]), ".PP", roff(command.help) + ".")
    for argument in command.arguments:
        if argument.help:
            yield from (".TP", f"\\fI{argument.names[0]}\\fR", roff(argument.help) + ".")
    for flag in command.flags:
        if "--help" not in flag.names:
            names = ", ".join(f"\\fB{roff(each)}\\fR" for each in flag.names)
            yield from (".TP", names + (f" \\fI{roff(flag.value)}\\fR" if flag.value else ""), roff(flag.help) + ".")


def page(top: Command) -> str:
    lines = [line for command in top.walk() if command.words for line in section(command)]
    return Path(__file__).with_name("augurfs.1.in").read_text().replace("@COMMANDS@", "\n".join(lines))
