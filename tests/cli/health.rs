//! `status` and `list`: no trouble is silent, and none holds them up.

use crate::script::story;

#[test]
fn a_healthy_volume_is_reported_with_its_devices_and_its_history() {
    story(
        r#"
        ends 0 'no volume is mounted' cameleon list; test "$(cameleon list --json)" = '[]'
        ends 1 'not in a Cameleonica mount' cameleon status .
        before=$(date +%s); vault a,b m; vault c other; mkdir m/d bound; mount --bind m/d bound
        ends 0 healthy cameleon status m/d/missing
        cameleon status m --json > status
        test "$(field 'it["healthy"], it["warnings"], [d["state"] for d in it["devices"]]' < status)" = \
            "True [] ['online', 'online']"
        since=$(date +%s -d "$(field 'it["history_since"]' < status)"); test $before -le $since -a $since -le $(date +%s)
        test "$(cameleon list --json | field '*((v["directory"], v["volume"], len(v["devices"]), v["healthy"]) for v in it)')" = \
            "('$PWD/m', 'vol', 2, True) ('$PWD/other', 'vol', 1, True)"
        cameleon list | grep -E "^$PWD/m +vol +$PWD/a, $PWD/b +healthy$"
        exec 3<> 'm/?ioctl?'; echo '{"op": "health"}' >&3; test "$(field 'it["result"]["healthy"]' <&3)" = True"#,
    );
}

#[test]
fn a_lost_device_is_named_by_every_command_that_reports() {
    story(
        r#"
        ext4 usb.image usb; vault a,usb/b m; unplug usb
        dd if=/dev/urandom of=m/f bs=1M count=1 conv=fsync status=none
        ends 1 usb/b cameleon status m
        test "$(field 'it["healthy"], it["devices"][1]["state"]' < <(cameleon status m --json))" = 'False failed'
        ends 0 'needs attention' cameleon list
        cameleon stats m --json | field 'it["warnings"]' | grep usb/b
        for command in stats scrub unmount; do ends 0 "$PWD/usb/b" cameleon $command m; done
        cameleon mount --pool a --degraded vol m < pass
        ends 1 usb/b cameleon status m"#,
    );
}

#[test]
fn a_server_that_waits_for_its_device_with_a_request_in_hand_does_not_keep_status_from_ending() {
    story(
        r#"
        ext4 host.image host; vault host/a m
        fsfreeze --freeze host; trap 'fsfreeze --unfreeze host' EXIT
        for writer in {1..8}; do dd if=/dev/urandom of=m/$writer bs=1M count=1 conv=fsync status=none & done
        soon bash -c '! cameleon status m/never/seen > said'; grep 'does not answer' said
        fsfreeze --unfreeze host; trap - EXIT; wait; cameleon status m"#,
    );
}

#[test]
fn a_dead_or_hung_server_is_reported_beside_a_healthy_one() {
    story(
        r#"
        vault a well; vault b dead; vault c hung; echo kept | tee dead/f hung/f; sync dead/f hung/f
        stopped=$(server hung); kill -STOP $stopped; kill -KILL $(server dead); soon bash -c '! stat -f dead'
        cameleon list --json > list & cameleon status hung/never/seen > deep & deep=$!
        ends 1 'has died' cameleon status dead/f
        ends 1 'does not answer' cameleon status hung
        if wait $deep; then false; fi; wait; grep 'does not answer' deep
        test "$(field '*((v["healthy"], v["devices"][0]["path"][-1]) for v in it)' < list)" = \
            "(True, 'a') (False, 'b') (False, 'c')"

        vault b dead
        kill -KILL $stopped; soon bash -c '! stat -f hung'; vault c hung
        for directory in dead hung; do grep -x kept $directory/f; cameleon status $directory; done"#,
    );
}
