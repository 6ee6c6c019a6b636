//! The prompts and progress bars of the commands that open a pool's volumes, and their failures.

use cameleon_maintenance::{Error, Operator, Secrets, Stage};
use cameleon_volume::{Concern, Rollback};

use crate::access::{self, Keys};
use crate::arguments::access::Open;
use crate::failure::{Failure, Result};
use crate::passphrase::Purpose;
use crate::terminal::output;
use crate::terminal::progress::{Progress, Unit};

pub struct Terminal<'a> {
    open: &'a Open,
    /// How the prompt names the volumes.
    subject: &'static str,
    /// With the activity that it shows.
    bar: Option<(String, Progress)>,
}

impl<'a> Terminal<'a> {
    pub fn new(open: &'a Open, subject: &'static str) -> Self {
        Terminal { open, subject, bar: None }
    }
}

impl Operator for Terminal<'_> {
    type Error = Failure;

    fn secrets(&mut self, lists_encrypted: bool) -> Result<Secrets> {
        let purpose = (lists_encrypted || self.open.hidden).then_some(Purpose::Unlock(self.subject));
        let (keys, mut secrets) = (Keys::read(self.open, purpose)?, Secrets::default());
        (secrets.passphrase, secrets.hidden, secrets.protect) = (keys.passphrase, keys.hidden, keys.protect);
        secrets.known = keys.known;
        Ok(secrets)
    }

    fn rolled_back(&mut self, name: &str, rollback: Rollback) {
        output::warn(format!("{}: {}", access::subject(name), Concern::RolledBack(rollback)));
    }

    fn progress(&mut self, stage: Stage, done: u64, total: u64) -> bool {
        let activity = match stage {
            Stage::Moving(name) => format!("Moving {}", access::subject(name)),
            _ => "Filling".into(),
        };
        self.bar.take_if(|(shown, _)| *shown != activity);
        let start = || (activity.clone(), Progress::stoppable(&activity, Unit::Bytes));
        self.bar.get_or_insert_with(start).1.update(done, total)
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Failure {
        match error {
            Error::Pool(error) => error.into(),
            Error::Access(error) => error.into(),
            Error::Volume { name, cause } => Failure::from(cause).about(access::subject(&name)),
            Error::DeviceNeeded { name, cause, new_has_joined } => {
                let failure =
                    Failure::from(cause).about(format!("{} cannot do without the device", access::subject(&name)));
                let advice = "The new device has joined the pool. Grow it or add another, then run this again.";
                if new_has_joined { failure.advise(advice) } else { failure }
            }
            error => Failure::failed(error),
        }
    }
}
