//! The guide's recipes for keeping a passphrase elsewhere, each against the real program.

use crate::harness::Site;
use crate::script::story_in;

/// Runs `script` beside a vault. There, `follow [COMMAND]` runs each line of the guide's recipe under `heading`,
/// with the command after it, and `mount_again` repeats the last.
fn with_recipe(heading: &str, script: &str) {
    let (site, guide) = (Site::empty(), include_str!("../../../docs/keys.md"));
    let (_, section) = guide.split_once(&format!("### {heading}\n")).unwrap();
    std::fs::write(site.join("recipe"), section.split("```").nth(1).unwrap().strip_prefix("sh\n").unwrap()).unwrap();
    let start = r#"
        export HOME=$SITE XDG_RUNTIME_DIR=$SITE/run; unset XDG_DATA_HOME DISPLAY; mkdir -m 700 run Vault
        cameleon pool create --pool vault.img --size 32M; cameleon volume create --pool vault.img home $CHEAP < pass
        follow() {
            while read -r line; do eval "$line" < pass; "$@"; done < recipe
            touch Vault/f; cameleon unmount Vault
        }
        mount_again() { eval "$(tail -1 recipe)"; }"#;
    story_in(&site, &format!("{start}\n{script}"));
}

#[test]
fn the_desktop_keyring() {
    with_recipe(
        "The desktop keyring",
        r#"
        export DBUS_SESSION_BUS_ADDRESS=unix:path=$SITE/run/bus
        dbus-daemon --session --nofork --address "$DBUS_SESSION_BUS_ADDRESS" & soon test -S run/bus
        printf login | gnome-keyring-daemon --foreground --unlock --components=secrets &
        has_started() { dbus-send --print-reply --dest=org.freedesktop.DBus / org.freedesktop.DBus.ListNames | grep secrets; }
        soon has_started; follow
        mount_again; cameleon unmount Vault
        secret-tool clear cameleon vault; ends 1 'command failed' mount_again"#,
    );
}

#[test]
fn a_tpm() {
    with_recipe(
        "A TPM",
        r#"
        export TPM2TOOLS_TCTI=swtpm:path=$SITE/run/tpm; mkdir chip
        boot() {
            rm -f run/tpm*
            swtpm socket --tpm2 --tpmstate dir=chip --flags not-need-init,startup-clear \
                --server type=unixio,path=run/tpm --ctrl type=unixio,path=run/tpm.ctrl &
            soon test -S run/tpm -a -S run/tpm.ctrl
        }
        # The kernel's resource manager does this for a real one.
        boot; follow tpm2_flushcontext --transient-object
        tpm2_shutdown --clear; kill $!; wait $! || true
        boot; mount_again; cameleon unmount Vault
        tpm2_pcrextend "7:sha256=$(printf %064d 1)"; ends 1 'command failed' mount_again"#,
    );
}

#[test]
fn an_age_identity() {
    with_recipe("An age identity", "follow; age-keygen > identity; ends 1 'command failed' mount_again");
}

#[test]
fn a_unit_without_a_terminal_asks_through_systemd() {
    story_in(
        &Site::new(),
        r#"
        # The question must not reach the machine's own agents.
        mount -t tmpfs none /run; mkdir -p /run/systemd/ask-password
        INVOCATION_ID=1 cameleon mount vol mnt < /dev/null &
        question() { cat /run/systemd/ask-password/ask.* > question; }; soon question
        grep -q 'Message=Passphrase for volume vol' question
        /lib/systemd/systemd-reply-password 1 "$(sed -n 's/^Socket=//p' question)" < pass
        wait $!; touch mnt/f; cameleon unmount mnt
        INVOCATION_ID=1 cameleon check vol < pass"#,
    );
}
