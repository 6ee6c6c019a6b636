//! A second reading of `docs/stream.md`, which writes streams that `send` never would.

use integer_encoding::VarInt;

const PREAMBLE: &[u8] = b"cameleon stream\n\x01\0\0\0";

pub const DIRECTORY: u64 = 4;
pub const FILE: u64 = 8;
pub const SYMLINK: u64 = 10;

/// Records, not yet in a frame.
#[derive(Clone, Default)]
pub struct Forgery(pub Vec<u8>);

impl Forgery {
    /// The start of a whole stream of the snapshot "forged".
    pub fn whole() -> Self {
        Self::default().numbers(&[1]).bytes(b"forged").bytes(&[7; 16]).numbers(&[0])
    }

    /// The start of a stream that builds on the snapshot which `stream` holds.
    pub fn after(stream: &[u8]) -> Self {
        let records = records_of(stream);
        let tree = &records[1..][..1 + usize::from(records[1]) + 1 + 16];
        let start = Self::default().numbers(&[1]).bytes(b"forged").bytes(&[7; 16]).numbers(&[1]);
        Self([&start.0, tree].concat())
    }

    pub fn numbers(mut self, numbers: &[u64]) -> Self {
        self.0.extend(numbers.iter().flat_map(|number| number.encode_var_vec()));
        self
    }

    pub fn bytes(self, bytes: &[u8]) -> Self {
        Self([&self.numbers(&[bytes.len() as u64]).0, bytes].concat())
    }

    pub fn find(self, directory: u64, name: &[u8]) -> Self {
        self.numbers(&[2, directory]).bytes(name)
    }

    pub fn remove(self, directory: u64, name: &[u8]) -> Self {
        self.numbers(&[3, directory]).bytes(name)
    }

    pub fn create(self, directory: u64, name: &[u8], kind: u64, target: &[u8]) -> Self {
        self.numbers(&[4, directory]).bytes(name).numbers(&[kind, 0]).bytes(target)
    }

    pub fn place(self, directory: u64, name: &[u8], file: u64) -> Self {
        self.numbers(&[5, directory]).bytes(name).numbers(&[file])
    }

    pub fn write(self, file: u64, offset: u64, bytes: &[u8]) -> Self {
        self.numbers(&[6, file, offset]).bytes(bytes)
    }

    /// Adds the End record, and puts it all in one frame.
    pub fn end(self) -> Vec<u8> {
        framed(0, &self.numbers(&[12]).0)
    }
}

/// A stream of one frame, with a true checksum.
pub fn framed(compression: u8, payload: &[u8]) -> Vec<u8> {
    let len = payload.len() as u32;
    let checksum = blake3::hash(&[blake3::hash(PREAMBLE).as_bytes(), &[compression][..], payload].concat());
    [PREAMBLE, &len.to_le_bytes(), &(!len).to_le_bytes(), &[compression], payload, checksum.as_bytes()].concat()
}

/// Each frame of a stream, whole.
pub fn frames_of(stream: &[u8]) -> Vec<&[u8]> {
    let mut rest = stream.strip_prefix(PREAMBLE).unwrap();
    let next =
        || rest.first_chunk().copied().and_then(|len| rest.split_off(..9 + u32::from_le_bytes(len) as usize + 32));
    std::iter::from_fn(next).collect()
}

pub fn records_of(stream: &[u8]) -> Vec<u8> {
    let unpack = |frame: &[u8]| {
        let payload = &frame[9..frame.len() - 32];
        if frame[8] == 1 { zstd::decode_all(payload).unwrap() } else { payload.to_vec() }
    };
    frames_of(stream).into_iter().flat_map(unpack).collect()
}

#[test]
fn a_stream_written_from_the_document_is_received() {
    let target = crate::rig::Rig::new(1);
    let stream = Forgery::whole()
        .create(0, b"d", DIRECTORY, b"")
        .create(1, b"f", FILE, b"")
        .write(2, 0, b"hello, world")
        .numbers(&[7, 2, 12, 5, 0, 2, 0]) // Share "hello" to the end.
        .numbers(&[8, 2, 5, 2]) // Punch ", ".
        .numbers(&[9, 2, 0o640, 1, 2, 18, 0, 0, 5, 9]) // Describe; a zigzag 5 is -3.
        .numbers(&[10, 2])
        .bytes(b"user.key")
        .bytes(b"value")
        .place(0, b"link", 2)
        .create(0, b"pruned", SYMLINK, b"nowhere")
        .numbers(&[11, 0])
        .bytes(b"link")
        .bytes(b"")
        .end();
    target.take("", &stream).unwrap();
    let tree = target.picture_at("", "forged").0;
    assert_eq!(Vec::from_iter(tree.keys()), ["", "/d", "/d/f", "/link"]);
    let file = &tree["/link"];
    assert_eq!((file.mode, file.owner, file.modified.seconds, file.modified.nanos), (0o640, (1, 2), -3, 9));
    assert_eq!((file.same_file_as.as_str(), &file.xattrs["user.key"][..]), ("/d/f", &b"value"[..]));
    assert_eq!(target.present().read(target.inode("d/f"), 0, 99).unwrap(), b"hello\0\0worldhello\0");
}
