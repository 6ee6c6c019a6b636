//! A bundle on a real S3 server, behind a proxy that makes it fail.

use crate::run;

#[test]
fn a_vault_on_s3_opens_on_another_machine_and_a_wipe_reaches_old_versions() {
    run(r#"
        start_s3
        s3 PUT 'bucket?versioning=' -d '<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>'
        roots() { s3 GET 'bucket?prefix=vault%2Froots%2F&versions=' | grep -o '<Version>' | wc -l; }
        create --size 1T --local-cache 16M
        noise large 40M; cp large mnt/; echo first > mnt/page; echo hush | tee mnt/secret > mnt/secret2
        cameleon snapshot mnt before
        echo second > mnt/page
        cameleon sync mnt
        [ "$(du -sm one/cache | cut -f1)" -le 17 ]
        fault locked
        says 0 "Object Lock" cameleon wipe --yes mnt/secret
        [ "$(roots)" -gt 3 ]
        says 1 "Object Lock" cameleon wipe --yes mnt/secret
        says 1 "Object Lock" cameleon wipe mnt/secret < /dev/null
        fault none
        says 0 "out of reach" cameleon wipe --yes mnt/secret2
        [ "$(roots)" = 3 ]
        down

        on two
        before=$(wc -l < requests)
        up mnt; noise mnt/small 1000; down
        [ "$(tail -n "+$before" requests | awk '{ sum += $3 } END { print sum }')" -lt 1048576 ]
        up mnt --local-cache 16M
        cmp large mnt/large; [ ! -e mnt/secret ]
        [ "$(du -sm two/cache | cut -f1)" -le 17 ]
        cameleon revert mnt/page --to before; [ "$(cat mnt/page)" = first ]
        down
        CAMELEON_GRACE=0 up mnt; down
        grep -q '^POST.*delete' requests
        on three
        cameleon check --passfile pass vol

        key=$(awk '$1 == "PUT" && $3 > 3000000 { print $2; exit }' requests)
        s3 PUT "${key#/}" -d cut
        says 13 "is cut short" cameleon check --passfile pass vol
        s3 DELETE "${key#/}"
        says 13 "is missing" cameleon check --passfile pass vol
    "#);
}

#[test]
fn crashes_take_overs_and_a_bad_network_lose_nothing_that_was_synced() {
    run(r#"
        start_s3
        noise file 3M
        save() { dd if=file of="$1" bs=1M conv=fsync status=none; }
        create
        fault flaky
        for name in a b c; do save mnt/$name; cameleon sync mnt; done
        fault down
        save mnt/offline
        eventually bash -c '! cameleon status mnt'
        says 1 "cannot be reached" cameleon status mnt
        crash
        refused 1 "cannot be reached"
        fault flaky
        up mnt --fsync remote; save mnt/remote
        fault none

        on two
        refused 11 "--take-over"
        up mnt2 --read-only; for name in a b c offline remote; do cmp file mnt2/$name; done; down mnt2
        on one
        down; up mnt; cameleon sync mnt
        on two
        up mnt2 --take-over
        on one
        save mnt/stranded
        says 1 "taken the bundle over" cameleon sync mnt
        says 1 "" dd if=file of=mnt/late conv=fsync
        says 1 "Read-only" touch mnt/later
        says 1 "cameleon dump" down
        cameleon dump --passfile pass vol saved; cmp file saved/stranded
        down mnt2
        refused 14 "CAMELEON_SIDE"
        CAMELEON_SIDE=store up mnt --take-over; [ ! -e mnt/stranded ]; down

        mkdir small; mount -t tmpfs -o size=6M none small
        XDG_CACHE_HOME=$PWD/small up mnt
        cat file file file file file > large; cp large mnt/; down
        on three
        up mnt --read-only; cmp large mnt/large; down
    "#);
}

#[test]
fn an_unmount_without_the_network_says_so_and_a_mirror_goes_on() {
    run(r#"
        start_s3
        noise file 5M
        create --pool disk --size 256M; cp file mnt/first; down
        cameleon pool add --pool disk s3://bucket/vault --size 256M
        export CAMELEON_POOL=disk,s3://bucket/vault
        up mnt; cameleon set mnt copies=2; cameleon sync mnt
        fault down
        cp file mnt/second; sync mnt/second; cmp file mnt/first
        says 1 "safe in the local cache" down
        fault none
        up mnt; down
        on two
        up mnt --pool s3://bucket/vault --degraded --read-only; cmp file mnt/first; cmp file mnt/second; down

        export CAMELEON_POOL=fast,s3://bucket/slow
        cameleon pool create --pool fast --size 256M
        cameleon pool add --pool fast s3://bucket/slow --size 1T --tier slow
        cameleon volume create --passfile pass vol $CHEAP --copies 1
        up mnt; mkdir mnt/archive; cameleon set mnt/archive tier=slow; cp file mnt/archive/; down
        [ "$(awk '$2 ~ "/slow/" { sum += $3 } END { print sum }' requests)" -gt 5000000 ]
        on three
        up mnt; cmp file mnt/archive/file; down

        AWS_SECRET_ACCESS_KEY=wrong-secret refused 1 "refuses the credentials" --pool s3://bucket/vault
        refused 1 "no such bucket" --create --pool s3://nowhere/vault
        s3 PUT bucket/photos/cat.jpg -d cat
        refused 1 "holds other data" --create --pool s3://bucket/photos
        refused 1 "holds no pool" --pool s3://bucket/typo
        fault unconditional
        says 1 "conditional writes" cameleon pool create --pool s3://bucket/new --size 1G
        if grep -aE 'test-key-id|test-secret-key|wrong-secret' all-said disk fast; then false; fi
    "#);
}

#[test]
fn a_backup_goes_to_s3_and_one_file_comes_back_on_another_machine() {
    run(r#"
        start_s3
        backup() { cameleon backup mnt --pool s3://bucket/vault --passfile pass vol "$@"; }
        create --pool disk --size 256M
        noise large 3M; cp large mnt/; echo first > mnt/page
        backup --create $CHEAP
        s3 GET bucket/vault/head > old-head
        echo second > mnt/page
        before=$(wc -l < requests)
        says 0 "Backed up" backup
        [ "$(tail -n "+$before" requests | awk '{ sum += $3 } END { print sum }')" -lt 1048576 ]
        down
        on two
        up mnt2 --read-only; cmp large mnt2/large; [ "$(cat mnt2/page)" = second ]; down mnt2

        # The provider serves an older head, which only a machine that saw the newer one can tell.
        s3 PUT bucket/vault/head --data-binary @old-head
        on one
        refused 1 "older than this machine last saw it" --refuse-rollback
        on three
        before=$(wc -l < requests)
        up mnt --refuse-rollback; [ "$(cat mnt/page)" = first ]

        fault down
        says 1 "cannot be reached" cameleon scrub mnt
        fault none
        cameleon scrub mnt; cameleon status mnt
        down

        tail -n "+$before" requests | grep '^PUT' | grep -o 'vault/roots/[^ ]*' > old-keys
        has_old_roots() { s3 GET 'bucket?prefix=vault%2Froots%2F' > listing; grep -qFf old-keys listing; }
        echo another > new-pass
        fault undeletable
        says 1 "deletes them once it can" cameleon volume passwd --passfile pass --new-passfile new-pass vol
        mv new-pass pass
        on four
        up mnt
        says 1 "old keys are not deleted yet" bash -c 'cameleon sync mnt; cameleon status mnt'
        has_old_roots
        fault none
        eventually cameleon status mnt
        if has_old_roots; then false; fi
        down
    "#);
}

#[test]
fn without_credentials_no_request_is_made_and_none_are_repeated() {
    run(r#"
        start_proxy
        (unset AWS_ACCESS_KEY_ID AWS_SECRET_ACCESS_KEY; refused 1 "no credentials")
        AWS_SECRET_ACCESS_KEY= refused 1 "no credentials" --create
        AWS_SESSION_TOKEN=$'test-token\n' refused 1 "AWS_SESSION_TOKEN holds"
        AWS_ENDPOINT_URL=http://user:test-secret-key@127.0.0.1:9000 refused 1 "AWS_ENDPOINT_URL must"
        for url in s3:// s3://bucket//x s3://bucket/../x 's3://a b/x'; do refused 1 "s3://BUCKET/PREFIX" --pool "$url"; done
        [ ! -s requests ]
        fault echo
        AWS_SESSION_TOKEN=test-token refused 1 "HTTP 400 Odd"
        if grep -E 'test-key-id|test-secret-key|test-token' all-said; then false; fi
        fault redirect
        AWS_SESSION_TOKEN=test-token refused 1 "redirect"
        [ ! -e followed ]; curl -fsL "$AWS_ENDPOINT_URL/bucket"; [ -e followed ]
        fault throttled
        refused 1 "throttling"
        fault silent
        refused 1 "timed out"
    "#);
}
