# shellcheck shell=bash
# Sourced from the repository's root. Installs a tool only if it is missing.

PATH=$PATH:${CARGO_HOME:-$HOME/.cargo}/bin:/usr/sbin:/sbin
TARGET=${CARGO_TARGET_DIR:-target}
VENV=$TARGET/venv
# Downloads that outlive a checkout.
# shellcheck disable=SC2034
CACHE=${XDG_CACHE_HOME:-$HOME/.cache}/orv3-shelf

fail() {
    echo "$0: $*" >&2
    exit 1
}

apt_install() {
    command -v apt-get >/dev/null || fail "please install: $*"
    local as_root=()
    [ "$(id -u)" -eq 0 ] || as_root=(sudo)
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@" >/dev/null
}

# need COMMAND [PACKAGE]
need() {
    command -v "$1" >/dev/null || apt_install "${2:-$1}"
}

need_rust() {
    command -v cargo >/dev/null || fail "please install Rust 1.89 or later, for example with rustup"
    need cc build-essential
}

# The Python clients and linter, in an environment of their own.
need_python_tools() {
    local wanted=tests/interop/requirements.txt
    cmp -s "$wanted" "$VENV/installed.txt" && return
    need python3
    python3 -c 'import ensurepip' 2>/dev/null || apt_install python3-venv
    python3 -m venv --clear "$VENV"
    "$VENV/bin/pip" install --quiet --requirement "$wanted"
    cp "$wanted" "$VENV/installed.txt"
}
