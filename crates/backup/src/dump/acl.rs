//! Access control lists as text, which is how tar programs exchange them.

const VERSION: [u8; 4] = 2u32.to_le_bytes();

/// The pax record for an extended attribute that holds a list.
pub(super) fn pax_record(xattr: &[u8], value: &[u8]) -> Option<(&'static str, String)> {
    let key = match xattr {
        b"system.posix_acl_access" => "SCHILY.acl.access",
        b"system.posix_acl_default" => "SCHILY.acl.default",
        _ => return None,
    };
    let (entries, []) = value.strip_prefix(&VERSION)?.as_chunks() else { return None };
    Some((key, entries.iter().map(entry_text).collect::<Option<Vec<_>>>()?.join(",")))
}

/// Users and groups go by number, as the owner does.
fn entry_text(&[tag, _, permissions, _, id @ ..]: &[u8; 8]) -> Option<String> {
    let id = u32::from_le_bytes(id);
    let who = match tag {
        0x01 => "user:".into(),
        0x02 => format!("user:{id}"),
        0x04 => "group:".into(),
        0x08 => format!("group:{id}"),
        0x10 => "mask:".into(),
        0x20 => "other:".into(),
        _ => return None,
    };
    let letters = [(4, 'r'), (2, 'w'), (1, 'x')].map(|(bit, letter)| if permissions & bit != 0 { letter } else { '-' });
    Some(format!("{who}:{}", String::from_iter(letters)))
}
