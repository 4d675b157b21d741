#!/bin/bash
# Real programs at work on some projects, with their home and temporary files in the current folder.
#   workday.sh C-SOURCES "PYTHON PACKAGES" "NPM PACKAGES" SQL-ROWS
# The packages are taken from Python's library and from those that come with npm.
set -euo pipefail
export HOME=$PWD TMPDIR=$PWD/tmp GIT_AUTHOR_NAME=bench GIT_COMMITTER_NAME=bench EMAIL=bench@example.invalid
export npm_config_update_notifier=false
unset XDG_CACHE_HOME XDG_CONFIG_HOME XDG_DATA_HOME
sources=$1 rows=$4
read -ra python_packages <<<"$2"
read -ra npm_packages <<<"$3"
project=$(basename "$(dirname "$sources")")
flags=(-w -D_FILE_OFFSET_BITS=64 -I/usr/include/fuse3)
mkdir -p tmp

edit() { vim -Nu NONE -i ~/.viminfo -c 'set writebackup swapfile' -c "\$put =''" -c wq "$1" </dev/null >/dev/null 2>&1; }

# A compiler, an editor and git.
cp -r "$sources" "$project"
(
  cd "$project"
  for file in *.c; do gcc "${flags[@]}" -fsyntax-only "$file" 2>/dev/null || rm "$file"; done
  printf '*.o\n*.d\n' >.gitignore
  # shellcheck disable=SC2016
  printf 'all: $(patsubst %%.c,%%.o,$(wildcard *.c))\n%%.o: %%.c\n\tgcc -MD %s -c $< -o $@\n' "${flags[*]}" >Makefile
  git init -q -b main .
  git add .
  git commit -qm first
  make -sj2
  for file in *.c; do
    git checkout -qb "change-$file"
    edit "$file"
    make -s
    git status -s
    git commit -qam "$file"
    git checkout -q main
    git merge -q "change-$file"
    git branch -qd "change-$file"
  done
  git gc -q
)
git clone -q "file://$PWD/$project" "$project-clone"

for package in "${python_packages[@]}"; do
  mkdir -p "$package-project"
  (
    cd "$package-project"
    (cd "$(/usr/bin/python3 -c 'import os; print(os.path.dirname(os.__file__))')" && tar c --exclude __pycache__ "$package") | tar x
    git init -q -b main .
    /usr/bin/python3 -m compileall -q "$package"
    /usr/bin/python3 -c "import $package, tempfile; tempfile.NamedTemporaryFile().write(b'scratch')"
    git add .
    git commit -qm first
    edit "$package/__init__.py"
    git stash -q
    git stash pop -q
  )
done

mkdir "$project-app"
(
  cd "$project-app"
  bundled=$(dirname "$(dirname "$(realpath "$(command -v npm)")")")/node_modules
  npm init -y
  for package in "${npm_packages[@]}"; do
    cp -rL "$bundled/$package" "../tmp/$package"
    (cd "../tmp/$package" && npm pkg delete dependencies devDependencies scripts)
    npm install --offline --no-audit --no-fund --ignore-scripts "./$(npm pack --silent --offline --ignore-scripts "../tmp/$package")"
  done
  npm ci --offline --no-audit --no-fund --ignore-scripts
)

for mode in delete wal; do
  sqlite3 "$project-$mode.db" "pragma journal_mode=$mode; create table notes (id integer primary key, body)"
  for ((row = 0; row < rows; row++)); do
    sqlite3 "$project-$mode.db" "insert into notes (body) values (hex(randomblob($((row * 37)))))"
  done
  sqlite3 "$project-$mode.db" vacuum
done

for package in "${python_packages[@]:0:2}"; do
  (cd "$package-project" && /usr/bin/python3 -m pydoc -w "$package")
  chromium --headless --no-sandbox --disable-gpu --disable-background-networking --host-resolver-rules='MAP * ~NOTFOUND' \
    --user-data-dir="$HOME/.config/chromium" --screenshot="$package.png" "file://$PWD/$package-project/$package.html" 2>/dev/null
done
