# shellcheck shell=bash
# What each script starts with. It has its own network, mounts and processes, and all of them end with it.

trap 'echo "failed at line $LINENO: $BASH_COMMAND" >&2' ERR
[ -z "$(ip -o address)" ]
ip link set lo up
unset "${!AWS_@}" http_proxy https_proxy all_proxy HTTP_PROXY HTTPS_PROXY ALL_PROXY
read -ra cheap_kdf <<<"${CHEAP:?}"
mkdir mnt2

# on MACHINE: what follows runs with that machine's state and cache.
on() {
    export XDG_STATE_HOME=$PWD/$1/state XDG_CACHE_HOME=$PWD/$1/cache
}
on one

# up DIR OPTION...: mounts the volume, and sets `server` to the id of its process.
up() {
    server=$(cameleon mount --json --passfile pass "${@:2}" vol "$1" | grep -o '"pid": *[0-9]*' | tr -dc 0-9)
}

create() {
    up mnt --create "${cheap_kdf[@]}" "$@"
}

down() {
    cameleon unmount "${1:-mnt}"
}

crash() {
    kill -KILL "$server"
    umount -l mnt
}

# says CODE WORDS COMMAND...: it must exit with that code, and print those words.
says() {
    local code=0
    "${@:3}" >said 2>&1 || code=$?
    cat said >>all-said
    if [ $code != "$1" ] || ! grep -qF -- "$2" said || grep -q panicked said; then
        echo "expected exit $1 and '$2' from ${*:3}, got $code: $(cat said)" >&2
        return 1
    fi
}

# refused CODE WORDS OPTION...: the same, for a mount.
refused() {
    says "$1" "$2" cameleon mount --passfile pass "${@:3}" vol mnt2
}

eventually() {
    for _ in $(seq 1200); do
        if "$@" >/dev/null 2>&1; then return; fi
        sleep 0.1
    done
    return 1
}

noise() {
    head -c "$2" /dev/urandom >"$1"
}

# The product reaches port 8333 through this, which misbehaves as the file `fault` says.
start_proxy() {
    export AWS_ACCESS_KEY_ID=test-key-id AWS_SECRET_ACCESS_KEY=test-secret-key AWS_ENDPOINT_URL=http://127.0.0.1:9000
    export AWS_REGION=us-east-1 CAMELEON_POOL=s3://bucket/vault
    fault none
    python3 proxy.py >requests 2>proxy.log &
    eventually bash -c ': </dev/tcp/127.0.0.1/9000'
}

fault() {
    echo "$1" >fault.new
    mv fault.new fault
}

# s3 METHOD PATH CURL_OPTION...
s3() {
    curl -fsS --aws-sigv4 aws:amz:us-east-1:s3 --user "$AWS_ACCESS_KEY_ID:$AWS_SECRET_ACCESS_KEY" \
        -H 'x-amz-content-sha256: UNSIGNED-PAYLOAD' -X "$1" "http://127.0.0.1:8333/$2" "${@:3}"
}

start_s3() {
    start_proxy
    mkdir weed
    # Its sockets have fixed names in /tmp, so it gets one of its own.
    unshare --mount bash -c 'mount --bind weed /tmp && exec /proc/self/fd/3 "$@"' - server -dir=/tmp -ip=127.0.0.1 -s3 \
        -master.telemetry=false -master.volumeSizeLimitMB=128 -volume.max=32 3<"$(command -v weed)" >weed.log 2>&1 &
    eventually s3 PUT bucket
    eventually s3 PUT bucket/ready -d ready
}
