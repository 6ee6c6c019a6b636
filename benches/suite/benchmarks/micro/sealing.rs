//! Sealing and opening one frame, with the cipher that volumes use.

use std::hint::black_box;

use anyhow::{Result, ensure};
use cameleon_crypto::{Access, KdfCost, Passphrase, Protection};
use cameleon_pool::fake;
use cameleon_volume::Key;

use super::per_call;
use crate::output::{Figure, Report, Table};
use crate::plan::{KIB, MIB, Plan};
use crate::site::{PASSPHRASE, VOLUME};
use crate::synthetic::noise;

pub fn run(plan: &Plan, report: &mut Report) -> Result<()> {
    let (pool, passphrase) = (fake::pool(&[16 * MIB], 1).0, Passphrase::from_text(PASSPHRASE.as_bytes())?);
    let access = Access::listed(&pool, VOLUME, Some(&passphrase));
    let sealer = access.prepare(Protection::Encrypted(KdfCost::CHEAPEST))?.sealer;
    let (key, nonce, context) = (Key::from_bytes([1; 32]), [2; 24], [3; 32]);

    let columns = ["frame", "seal", "throughput", "copy and open", "throughput"];
    let mut table = Table::new("Sealing one frame; medians", &columns);
    for bytes in [64, KIB, 8 * KIB, 64 * KIB] {
        let (calls, mut frame) = (plan.size(128, 4) * MIB / (bytes + KIB), noise(1, bytes));
        let mut tag = Default::default();
        let sealing = per_call(plan, calls, || {
            tag = sealer.seal(&key, &nonce, &context, black_box(&mut frame));
            Ok(())
        })?;
        // Opening is in place, so each call needs the sealed bytes again.
        let sealed = frame.clone();
        let opening = per_call(plan, calls, || {
            frame.copy_from_slice(&sealed);
            ensure!(sealer.open(&key, &nonce, &context, &mut frame, &tag), "the frame did not open");
            Ok(())
        })?;
        let figures = |seconds| [Figure::time(seconds), Figure::throughput(bytes, seconds)];
        table.row(format!("{bytes} B"), [sealing, opening].into_iter().flat_map(figures));
    }
    report.add(table);
    Ok(())
}
