"""Prints the man page, or the completions for a shell: describe.py man|bash|zsh|fish AUGURFS"""

import sys

import completions
import definition
import manual

WRITERS = {"man": manual.page, "bash": completions.bash, "zsh": completions.zsh, "fish": completions.fish}

if __name__ == "__main__":
    kind, program = sys.argv[1:]
    sys.stdout.write(WRITERS[kind](definition.read(program)))
