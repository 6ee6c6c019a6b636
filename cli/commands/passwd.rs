//! `volume passwd`

use cameleon_crypto::{Error, KdfCost, MAX_PASSPHRASES, Passphrase, PassphraseChange, Passphrases};
use cameleon_volume::Concern;
use serde_json::json;

use crate::access::{self, Keys, open_whole_pool};
use crate::arguments::volume::{NewCost, Passwd};
use crate::failure::{Failure, Result};
use crate::passphrase::{self, Purpose, recovery};
use crate::terminal::output::{self, Output};
use crate::terminal::readable::count;

pub fn passwd(Passwd { open, name, new, add, add_recovery, remove, only, cost }: Passwd, output: Output) -> Result {
    let pool = open_whole_pool(&open.devices.paths)?;
    let subject = access::subject(&name);
    if !open.hidden && !access::is_encrypted(&pool, &name)? {
        return Err(Failure::failed(format!("{subject} is not encrypted, so it has no passphrase")));
    }
    let keys = Keys::for_volume(&open, &pool, &name)?;
    let present = keys.access(&pool, &name).passphrases()?;
    // Nobody should type a passphrase twice only to be refused.
    let cost = new_cost(&cost, &present)?;
    if (add || add_recovery) && present.count() >= MAX_PASSPHRASES {
        return Err(Error::TooManyPassphrases.into());
    } else if present.count() > 1 && !(add || add_recovery || remove || only) {
        output::note(format!(
            "{subject} has {}; this changes one, and --only replaces all",
            passphrases(present.count())
        ));
    }
    let new = match add_recovery {
        true => Some(Passphrase::recovery_key(&pool)),
        false => (!remove).then(|| passphrase::read(&new.into(), Purpose::Set(&subject))).transpose()?,
    };
    let (change, deed) = match &new {
        None => (PassphraseChange::Remove, "Removed that passphrase"),
        Some(new) if add_recovery => (PassphraseChange::Add(new), "Added a recovery key"),
        Some(new) if add => (PassphraseChange::Add(new), "Added a passphrase"),
        Some(new) if only => (PassphraseChange::Only(new, Some(cost)), "Replaced every passphrase and recovery key"),
        Some(new) => (PassphraseChange::Replace(new), "Changed the passphrase"),
    };
    let changed = present.change(change).inspect_err(|error| {
        if add_recovery && matches!(error, Error::ChangeUncertain(_) | Error::ChangeIncomplete) {
            new.iter().for_each(recovery::show);
        }
    })?;
    if add_recovery && open.hidden {
        output::warn(recovery::HIDDEN_CAUTION);
    } else if only && new == keys.passphrase {
        output::note(
            "you kept your passphrase, so it also opens older copies of the volume; if someone whom you shut out \
             can write to the devices, run this again with a new one",
        );
    }
    changed.rollback.map(Concern::RolledBack).into_iter().for_each(output::warn);
    output::warn_of_unerased(&changed.unerased);
    let mut document = json!({ "unerased_devices": changed.unerased, "passphrases": changed.count });
    let text = format!("{deed}. Now {subject} has {}.", passphrases(changed.count));
    match new.filter(|_| add_recovery) {
        None => output.report(&document, text),
        Some(key) => {
            let key = String::from_utf8_lossy(key.expose());
            document["recovery_key"] = json!(key);
            output.report(&document, key)?;
            output::note(format!("{text}\n{}", recovery::ADVICE));
            Ok(())
        }
    }
}

fn passphrases(number: usize) -> String {
    count(number as u64, "passphrase", "passphrases")
}

/// What is not given stays as it is.
fn new_cost(wanted: &NewCost, present: &Passphrases) -> Result<KdfCost> {
    let old = present.cost();
    let cost = KdfCost::new(wanted.kdf_memory.unwrap_or(old.memory_bytes()), wanted.kdf_passes.unwrap_or(old.passes()));
    let cost = cost.map_err(Failure::usage)?;
    present.check_cost(cost)?;
    let work = |cost: KdfCost| cost.memory_bytes() * u64::from(cost.passes());
    if work(cost) < work(old) {
        output::warn("the new cost is lower than the old, which makes guessing cheaper");
    }
    Ok(cost)
}
