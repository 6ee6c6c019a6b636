//! What someone without a passphrase sees. Each test also shows that it catches a clear volume.

use std::collections::HashSet;

use cameleon_crypto::{Access, KdfCost, Protection};
use cameleon_pool::fake::{self, FakeDevice, Power};
use cameleon_pool::{Device, Status};
use cameleon_volume::{Compression, Kind, NewInode, Options, Policy, Settings, Volume, XattrMode};

use crate::{CHEAP, MIB, OWNER, filled, forks, noise, phrase, put};

type Sector = [u8; 4096];

const SECRETS: [&str; 6] =
    ["SecretName", "SecretInline", "SecretContent", "SecretTarget", "SecretValue", "SecretSnapshot"];

/// Stores each secret, and much that repeats: twin files, zeros, mirrors, moves and checkpoints.
fn work(volume: &Volume, round: u32) -> cameleon_volume::Result<()> {
    let [name, inline, content, target, value, snapshot] = SECRETS;
    let [name, twin, zeros, link, snapshot] =
        [name, "twin", "zeros", "link", snapshot].map(|name| format!("{name}{round}"));
    let root = volume.present().resolve(b"")?.id;
    put(volume, &name, inline.as_bytes())?;
    volume.commit()?;
    for copy in 0..2 {
        let bytes = [content.repeat(3000).into_bytes(), noise(30_000, 1)].concat();
        put(volume, &format!("{twin}.{copy}"), &bytes)?;
    }
    put(volume, &zeros, &[0; 50_000])?;
    let symlink = NewInode { target: target.as_bytes(), ..NewInode::new(Kind::Symlink, 0o777, OWNER) };
    volume.create(root, link.as_bytes(), &symlink)?;
    volume.set_xattr(root, b"user.note", value.as_bytes(), XattrMode::Any)?;
    volume.snapshot(&snapshot)?;
    volume.checkpoint()?;
    let policy = Policy::default().with_compression(Compression::Zstd);
    volume.set_policy(format!("{twin}.0").as_bytes(), policy, &mut |_, _| true)?;
    volume.unlink(root, zeros.as_bytes())?;
    volume.defrag(b"", &mut |_, _| true)?;
    volume.gc(None, &mut |_, _| true)?;
    volume.scrub(&mut |_, _| true)?;
    volume.close()
}

fn create(access: Access, protection: Protection, grain_bytes: u32) -> Volume {
    let settings = Settings::default().with_compression(Compression::Off).with_grain_bytes(grain_bytes);
    access.create(protection, settings, OWNER, Options::default()).unwrap()
}

/// Whether a sector holds a device's identity or the pool's description.
fn is_public(device: &FakeDevice, index: u64) -> bool {
    let sectors = device.size().unwrap() / 4096;
    let far = sectors - if sectors <= 4096 { 80 } else { 256 };
    (index < 512 && index % 256 < 192) || index == far || index > far + 64
}

/// Every version of every sector that was written, apart from the public ones.
fn written(devices: &[FakeDevice]) -> Vec<Sector> {
    let history =
        devices.iter().flat_map(|device| device.history().into_iter().filter(|(index, _)| !is_public(device, *index)));
    history.map(|(_, sector)| *sector).collect()
}

/// All that a volume writes in two mounts, with one between them that a power cut ends.
fn life_of(protection: Protection, device_count: usize, grain_bytes: u32) -> Vec<FakeDevice> {
    let (pool, devices) = fake::pool(&vec![32 * MIB; device_count], 1);
    devices.iter().for_each(FakeDevice::record_history);
    let passphrase = phrase("SecretPassphrase");
    work(&create(Access::listed(&pool, "vault", Some(&passphrase)), protection, grain_bytes), 0).unwrap();
    let open = |devices: &[FakeDevice]| {
        let pool = fake::open(devices, 1, false).unwrap();
        let passphrase = Some(&passphrase).filter(|_| protection != Protection::Checksums);
        Access::listed(&pool, "vault", passphrase).open(true, Options::default()).unwrap()
    };
    let doomed = open(&devices);
    Power::over(&devices).cut_at(1);
    work(&doomed, 1).unwrap_err();
    let devices = fake::after_power_cut(&devices, 1);
    work(&open(&devices), 2).unwrap();
    devices
}

fn secrets_in(devices: &[FakeDevice]) -> Vec<&'static str> {
    let history = devices.iter().flat_map(FakeDevice::history);
    let bytes: Vec<_> = history.flat_map(|(_, sector)| *sector).collect();
    let text = String::from_utf8_lossy(&bytes);
    SECRETS.into_iter().chain(["SecretPassphrase"]).filter(|secret| text.contains(secret)).collect()
}

/// Whether any 15 bytes occur twice, at any alignment.
fn repeats(sectors: &[Sector]) -> bool {
    // Any 15 bytes hold a window of 12 that starts at a multiple of four.
    let mut aligned = HashSet::new();
    let windows = || sectors.iter().flat_map(|sector| sector.windows(12).enumerate());
    windows().any(|(offset, window)| offset % 4 == 0 && !aligned.insert(window))
        || windows().any(|(offset, window)| offset % 4 != 0 && aligned.contains(window))
}

/// Pearson's statistic for the bytes being uniform: about 255 ± 23 if they are.
fn chi_square(bytes: &[u8]) -> f64 {
    let mut counts = [0u32; 256];
    bytes.iter().for_each(|&byte| counts[usize::from(byte)] += 1);
    let expected = bytes.len() as f64 / 256.0;
    counts.iter().map(|&count| (f64::from(count) - expected).powi(2) / expected).sum()
}

/// Tests each sector, all together, and each bit position across them, which finds a clear field
/// of a single bit. Noise fails any one of these less than once in ten million times.
fn looks_random(sectors: &[Sector]) -> bool {
    let is_uniform = |bytes: &[u8]| (140.0..400.0).contains(&chi_square(bytes));
    let count = sectors.len() as f64;
    let mut ones = vec![[0u32; 4096]; 8];
    for sector in sectors {
        for (bit, counts) in ones.iter_mut().enumerate() {
            for (count, byte) in counts.iter_mut().zip(sector) {
                *count += u32::from(byte >> bit & 1);
            }
        }
    }
    let is_balanced = |ones: &u32| (f64::from(*ones) - count / 2.0).abs() < 3.0 * count.sqrt();
    sectors.iter().all(|sector| is_uniform(sector))
        && is_uniform(sectors.as_flattened())
        && ones.as_flattened().iter().all(is_balanced)
}

#[test]
fn no_clear_text_and_no_repeated_ciphertext_is_ever_written() {
    for (device_count, grain_bytes) in [(1, 16), (2, 1), (2, 4096)] {
        let devices = life_of(CHEAP, device_count, grain_bytes);
        assert_eq!(secrets_in(&devices), [""; 0]);
        assert!(!repeats(&written(&devices)));
        assert!(looks_random(&written(&devices)));
    }
    let clear = life_of(Protection::Checksums, 2, 16);
    assert_eq!(secrets_in(&clear), SECRETS);
    assert!(repeats(&written(&clear)));
    assert!(!looks_random(&written(&clear)));
}

#[test]
fn root_slots_have_no_clear_bit_and_share_nothing() {
    let (pool, _devices) = fake::pool(&[4 * MIB], 1);
    let new = Access::listed(&pool, "vault", Some(&phrase("secret"))).prepare(CHEAP).unwrap();
    let seal = |_| new.sealer.seal_root(b"root", &**pool.entropy()).try_into().unwrap();
    let mut slots: Vec<Sector> = (0..200).map(seal).collect();
    assert!(looks_random(&slots) && !repeats(&slots));

    let wrap: [u8; 15] = slots[0][25..40].try_into().unwrap();
    slots[1][26..41].copy_from_slice(&wrap);
    assert!(repeats(&slots));
    slots.iter_mut().for_each(|slot| slot[4000] |= 1);
    assert!(!looks_random(&slots));
}

/// One image of a pool, as its finder can take it apart.
struct Image {
    status: Status,
    public: Vec<Sector>,
    rest: Vec<Sector>,
}

impl Image {
    fn of(device: &FakeDevice) -> Self {
        let sectors = |public: bool| {
            let indexes = 0..device.size().unwrap() / 4096;
            // What is left between the last segment and the far header is never written.
            let is_slack = |index| (4000..4016).contains(&index);
            let chosen = indexes.filter(|&index| (is_public(device, index) || is_slack(index)) == public);
            chosen.map(|index| device.sector(index)).collect()
        };
        let status = fake::open(&[device.fork()], 1, false).unwrap().status().unwrap();
        Self { status, public: sectors(true), rest: sectors(false) }
    }
}

#[test]
fn a_pool_with_a_hidden_volume_looks_like_one_without() {
    let (_, without) = filled(&[16 * MIB]);
    let passphrase = phrase("secret");
    let after = |hidden: bool, protection: Protection| {
        let devices = forks(&without);
        let pool = fake::open(&devices, 1, false).unwrap();
        let passphrase = Some(&passphrase).filter(|_| protection != Protection::Checksums);
        let mut access = Access::listed(&pool, "attic", passphrase);
        access.hidden = hidden;
        work(&create(access, protection, 16), 0).unwrap();
        work(&access.open(true, Options::default()).unwrap(), 1).unwrap();
        Image::of(&devices[0])
    };
    let (with, without) = (after(true, Protection::Encrypted(KdfCost::default())), Image::of(&without[0]));
    assert_eq!(with.status, without.status);
    assert!(with.public == without.public && with.rest != without.rest);
    for image in [&with, &without] {
        assert!(looks_random(&image.rest));
        let (blocks, _) = image.rest.as_flattened().as_chunks::<16>();
        assert_eq!(blocks.iter().collect::<HashSet<_>>().len(), blocks.len());
    }

    let clear = after(false, Protection::Checksums);
    assert!(clear.status != without.status && clear.public != without.public);
    assert!(!looks_random(&clear.rest));
}
