# Sourced by the other scripts, from the project's root.
# shellcheck shell=bash

build_packages=(g++ meson ninja-build pkg-config fuse3 libfuse3-dev zlib1g-dev libspdlog-dev libfmt-dev
  libabsl-dev libxxhash-dev libexpected-dev libcli11-dev nlohmann-json3-dev libre2-dev)

# Installs those of the Debian packages that are missing.
install_missing() {
  if ! command -v dpkg-query >/dev/null; then
    echo "not a Debian system: make sure that you have the equivalents of $*" >&2
    return
  fi
  local package missing=() as_root=()
  for package in "$@"; do
    [[ $(dpkg-query -W -f '${db:Status-Status}\n' "$package" 2>/dev/null) =~ (^|$'\n')installed ]] || missing+=("$package")
  done
  ((${#missing[@]})) || return 0
  ((EUID == 0)) || as_root=(sudo)
  echo "installing ${missing[*]}" >&2
  "${as_root[@]}" apt-get update -qq >&2 </dev/null || true
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -qqy --no-install-recommends "${missing[@]}" >&2 </dev/null
}

# configure DIR [OPTION...]: sets the build folder up, unless that is done.
configure() {
  local folder=$1
  shift
  [[ -f $folder/build.ninja ]] && return
  local output
  output=$(meson setup "$folder" "$@" 2>&1) || {
    echo "$output" >&2
    return 1
  }
}

# Builds the optimised build/augurfs, saying nothing if it is up to date.
build_release() {
  install_missing "${build_packages[@]}"
  mkdir -p build
  (
    flock 9
    configure build/release -Doptimization=2 || exit
    [[ $(ninja -C build/release -n) == *"no work to do"* ]] || ninja -C build/release -j "$(nproc)" >&2 || exit
    [[ -L build/augurfs ]] || ln -s release/cli/augurfs build/augurfs
  ) 9>build/lock </dev/null
}
