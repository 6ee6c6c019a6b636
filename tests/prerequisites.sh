# shellcheck shell=bash
# Functions that install what is missing, for tests/run, .ci/run and packaging/test to source.

export PATH="$PATH:${CARGO_HOME:-$HOME/.cargo}/bin:/usr/sbin:/sbin"

as_root() {
    if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

need_packages() {
    local package missing=()
    for package in "$@"; do
        [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing+=("$package")
    done
    [ ${#missing[@]} = 0 ] && return
    as_root apt-get update -qq
    as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "${missing[@]}"
}

# need_crate NAME VERSION. Unoptimised, because these tools take longer to build than to run.
need_crate() {
    [[ "$("$1" --version 2>/dev/null)" == *" $2" ]] ||
        CARGO_PROFILE_DEV_DEBUG=false cargo install --locked --debug --force "$1" --version "$2"
}

# need_wheel NAME VERSION: a program from PyPI, which it puts on the PATH.
need_wheel() {
    local home=$PWD/target/wheels/$1-$2
    if [ ! -e "$home/installed" ]; then
        /usr/bin/python3 -m venv "$home"
        "$home/bin/pip" install --quiet "$1==$2"
        touch "$home/installed"
    fi
    PATH=$PATH:$home/bin
}
