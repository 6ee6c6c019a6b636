//! `dump --anonymous`

use crate::script::story;

/// Every text in the dump must be one of the program's own, and every number too small to be part of a key.
const IS_ANONYMOUS: &str = r#"
    is_anonymous() { python3 -c '
import json, re, sys
words = "pool device online check problem volume journal manifest catalog extent page inode entry link range xattr \
    share revision other orphan gap create write attributes delete rename".split()
for line in open(sys.argv[1]):
    record = json.loads(line)
    assert not re.search("secret|vault", line, re.I), line
    assert all(int(number) < 1 << 26 for number in re.findall("[0-9]+", line)), line
    texts = [value for name, value in record.items() if isinstance(value, str) and name not in ("program", "text")]
    assert all(word in words for text in texts for word in text.split()), line
' "$1"; }"#;

#[test]
fn it_shows_structure_and_damage_and_no_name_content_or_key() {
    story(&format!(
        r#"{IS_ANONYMOUS}
        export CAMELEON_POOL=vault.img; dump() {{ cameleon dump secret-volume --passfile pass --anonymous "$@"; }}
        cameleon mount --create --size 32M $CHEAP secret-volume mnt < pass
        mkdir mnt/secret-directory; echo secret-inline > mnt/secret-directory/secret-file; ln -s secret-target mnt/secret-link
        head -c 1234567 /dev/urandom > mnt/secret-large; setfattr -n user.secret -v secret-value mnt/secret-large
        cameleon snapshot mnt secret-snapshot; rm -r mnt/secret-directory; cameleon unmount mnt
        dump whole; is_anonymous whole/structure.jsonl; ends 1 'not empty' dump whole
        grep '"size":1234567' whole/structure.jsonl; grep '"died"' whole/structure.jsonl
        test "$(grep -c '"readable":false' whole/structure.jsonl)" = 0
        ruin() {{
            grep -m1 "\"record\":\"$1\"" whole/structure.jsonl | field '*(run[1] for run in it["runs"]), sep="\n"' |
                while read -r offset; do printf XXXXXXXX | dd of=vault.img bs=1 seek="$offset" conv=notrunc; done
            dump - > damaged; is_anonymous damaged
        }}
        ruin extent; grep '"damaged_files":1' damaged; grep '"record":"extent".*"readable":false' damaged
        ruin manifest; grep 'damaged in every copy' damaged"#
    ));
}
