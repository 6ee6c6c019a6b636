//! Scripts that tell a whole story, among mounts of their own.

use crate::harness::Site;

/// What such a script can call.
const FUNCTIONS: &str = r#"
    set -E
    # vault DEVICES DIRECTORY [OPTIONS] mounts the volume `vol`, and makes whatever is missing.
    vault() { cameleon mount --create --size 32M $CHEAP --passfile "$SITE/pass" --pool "$1" "${@:3}" vol "$2"; }
    # server DIRECTORY prints the process id of its server.
    server() { (exec 3<> "$1/?ioctl?"; echo '{"op": "status"}' >&3; grep -om1 '"pid":[0-9]*' <&3 | tr -dc 0-9); }
    # ends CODE WORDS COMMAND... requires that exit code, and the words in what is printed. That stays in `said`.
    ends() {
        local code=0
        "${@:3}" > "$SITE/said" 2>&1 || code=$?
        if [ $code != "$1" ] || ! grep -qF -- "$2" <(cat "$SITE/said"; echo); then
            echo "expected exit $1 and '$2' of: ${*:3}; got exit $code and: $(cat "$SITE/said")" >&2
            exit 1
        fi
    }
    # advised [N] prints the first, or the Nth, command in backquotes of what was last said.
    advised() { grep -o '`[^`]*`' "$SITE/said" | sed -n "${1:-1}s/\`//gp"; }
    # field EXPRESSION prints a Python expression over `it`, the JSON on standard input.
    field() { python3 -c "import json, sys; it = json.load(sys.stdin); print($1)"; }
    # soon COMMAND... repeats it until it succeeds.
    soon() { for _ in {1..600}; do "$@" && return; sleep 0.1; done; false; }
    # unplug DIRECTORY makes all I/O to the ext4 there fail, by EXT4_IOC_SHUTDOWN.
    unplug() { python3 -c 'import os, fcntl, sys; fcntl.ioctl(os.open(sys.argv[1], 0), 0x8004587d, b"\2\0\0\0")' "$1"; }
    # ext4 IMAGE DIRECTORY makes and mounts one.
    ext4() { truncate -s "${3:-64M}" "$1"; mkfs.ext4 -qF "$1"; mkdir -p "$2"; mount -o loop "$1" "$2"; }
    # spoil IMAGE TEXT overwrites that text wherever it stands in the image, which it must.
    spoil() {
        grep -obUaF -- "$2" "$1" | cut -d: -f1 | while read -r offset; do
            printf '%*s' ${#2} | dd of="$1" seek=$offset oflag=seek_bytes conv=notrunc,fsync status=none
        done
    }
    SITE=$PWD
"#;

/// Runs a script that must succeed, in a new site.
#[track_caller]
pub fn story(script: &str) {
    story_in(&Site::empty(), script);
}

#[track_caller]
pub fn story_in(site: &Site, script: &str) {
    std::fs::write(site.join("functions"), FUNCTIONS).unwrap();
    site.run_apart(&format!("source functions\n{script}")).exits(0);
}
