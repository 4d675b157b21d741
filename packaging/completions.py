"""Writes the completions for bash, zsh and fish."""

import re
import shlex

from definition import Command, Parameter

# What is offered for a value, by what the value is called.
KINDS = {"DIR": "directory", "SOURCE": "directory", "MOUNTPOINT": "directory", "FILE": "file", "PATH": "file", "TRACE": "file",
         "USER": "user", "COMMAND": "command"}


def kind_of(parameter: Parameter) -> str:
    return KINDS.get(parameter.value or parameter.names[0], "")


def kind_of_arguments(command: Command) -> str:
    kinds = {kind_of(each) for each in command.arguments}
    return next((kind for kind in ("file", "directory") if kind in kinds), "")


def runs_a_command(command: Command) -> bool:
    return any(kind_of(each) == "command" for each in command.arguments)


BASH = """\
# bash completion for augurfs

_augurfs() {
  local cur prev words cword split
  _init_completion -s -n : || return
  local flags='' offers='' kind='' runs='' value=yes i
  case "${words[*]:1:cword-1} " in
@CASES@
  esac
  for ((i = 1; i < COMP_CWORD; i++)); do
    if [[ $runs && ${COMP_WORDS[i]} == -- ]]; then
      _command_offset $((i + 1))
      return
    fi
  done
  [[ $value || $cur != -* ]] || offers=$flags kind=
  case $kind in
    directory) _filedir -d ;;
    file) _filedir ;;
    user) mapfile -t COMPREPLY < <(compgen -u -- "$cur") ;;
    *)
      mapfile -t COMPREPLY < <(compgen -W "$offers" -- "$cur")
      __ltrim_colon_completions "$cur"
      ;;
  esac
}
complete -F _augurfs augurfs
"""


def bash(top: Command) -> str:
    def offer(words: list[str], kind: str) -> str:
        return f"offers={shlex.quote(' '.join(words))} kind={shlex.quote(kind)}"

    lines = []
    # The longest first, as the first pattern that matches is taken.
    for command in sorted(top.walk(), key=lambda each: -len(each.words)):
        pattern = shlex.quote(" ".join(command.words) + " ") + ("" if command.commands else "*")
        flags = " ".join(name for flag in command.flags for name in flag.names)
        lines += [f"    {pattern})", f"      flags={shlex.quote(flags)}" + (" runs=yes" if runs_a_command(command) else ""), "      case $prev in"]
        lines += [f"        {' | '.join(flag.names)}) {offer(flag.choices, kind_of(flag))} ;;" for flag in command.flags if flag.value]
        lines += [f"        *) {offer([each.words[-1] for each in command.commands], kind_of_arguments(command))} value= ;;", "      esac", "      ;;"]
    return BASH.replace("@CASES@", "\n".join(lines))


ZSH_ACTIONS = {"directory": "_files -/", "file": "_files", "user": "_users", "": " "}


def zsh(top: Command) -> str:
    def escaped(text: str) -> str:
        return re.sub(r"([\\:\[\]])", r"\\\1", text)

    def function(command: Command) -> str:
        return "_".join(["_augurfs", *command.words])

    def flag_spec(flag: Parameter, name: str) -> str:
        if not flag.value:
            return f"{name}[{escaped(flag.help)}]"
        action = f"({' '.join(map(escaped, flag.choices))})" if flag.choices else ZSH_ACTIONS[kind_of(flag)]
        values = "".join(f":{each}:{action}" for each in flag.value.split())
        return f"*{name}{'=' if name.startswith('--') else '+'}[{escaped(flag.help)}]{values}"

    def argument_spec(argument: Parameter) -> str:
        if kind_of(argument) == "command":
            return "(-)*:::COMMAND: _normal"
        return f"{'*' if argument.many else ''}:{argument.names[0]}:{ZSH_ACTIONS[kind_of(argument)]}"

    lines = ["#compdef augurfs"]
    for command in top.walk():
        specs = [flag_spec(flag, name) for flag in command.flags for name in flag.names] + [argument_spec(each) for each in command.arguments]
        lines += ["", f"{function(command)}() {{"]
        if command.commands:
            lines += ["  local -a commands=(", *(f"    {shlex.quote(f'{each.words[-1]}:{each.help}')}" for each in command.commands), "  )"]
            lines += ["  if ((CURRENT > 2)); then", "    shift words", "    ((CURRENT--))",
                      f"    (($+functions[{function(command)}_$words[1]])) && {function(command)}_$words[1]", "    return", "  fi"]
            specs.append(":COMMAND:{_describe command commands}")
        lines += [" \\\n    ".join(["  _arguments -S", *map(shlex.quote, specs)]), "}"]
    return "\n".join([*lines, "", '_augurfs "$@"', ""])


FISH = """\
# fish completion for augurfs

# Whether the words after "augurfs" match a pattern.
function __augurfs_after
    set -l words (commandline -opc)
    string match -q -- $argv[1] "$words[2..-1] "
end

function __augurfs_inner_command
    set -l words (commandline -opc) (commandline -ct)
    set -l dashes (contains -i -- -- $words)
    complete -C (string join -- ' ' $words[(math $dashes + 1)..-1])
end

complete -c augurfs -f
"""
FISH_OFFERS = {"directory": "-f -a '(__fish_complete_directories)'", "file": "-F", "user": "-f -a '(__fish_complete_users)'", "": "-f"}


def fish(top: Command) -> str:
    def quoted(text: str) -> str:
        return "'" + re.sub(r"([\\'])", r"\\\1", text) + "'"

    def after(pattern: str) -> str:
        return "complete -c augurfs -n " + quoted(f'__augurfs_after "{pattern}"')

    lines = []
    for command in top.walk():
        start = after(" ".join(command.words) + (" " if command.commands else " *"))
        lines += [f"{start} -a {each.words[-1]} -d {quoted(each.help)}" for each in command.commands]
        if command.arguments:
            lines.append(f"{start} {FISH_OFFERS[kind_of_arguments(command)]}")
        if runs_a_command(command):
            lines.append(after(" ".join(command.words) + " * -- *") + " -a '(__augurfs_inner_command)'")
        for flag in command.flags:
            names = " ".join(f"-l {name[2:]}" if name.startswith("--") else f"-s {name[1:]}" for name in flag.names)
            offers = f"-f -a {quoted(' '.join(flag.choices))}" if flag.choices else FISH_OFFERS[kind_of(flag)]
            lines.append(f"{start} {names}{' -r ' + offers if flag.value else ''} -d {quoted(flag.help)}")
    return FISH + "\n".join(lines) + "\n"
