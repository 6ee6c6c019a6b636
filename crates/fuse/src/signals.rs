//! The signals that ask the server to end.

use std::{io, thread};

use rustix::process::Signal;
use signal_hook::iterator::{Handle, Signals};
use tokio::sync::oneshot;

use crate::process;

pub(crate) struct StopSignals {
    first: oneshot::Receiver<()>,
    listener: Handle,
}

impl StopSignals {
    pub fn take_over() -> io::Result<Self> {
        let hangup = Some(Signal::HUP).filter(|hangup| !process::ignores(*hangup));
        let mut signals = Signals::new([Signal::TERM, Signal::INT].into_iter().chain(hangup).map(Signal::as_raw))?;
        let (listener, (tell, first)) = (signals.handle(), oneshot::channel());
        thread::Builder::new().name("signals".into()).spawn(move || signals.forever().next().map(|_| tell.send(())))?;
        Ok(Self { first, listener })
    }

    /// `None` if a signal came first.
    pub async fn interrupt<T>(&mut self, work: impl Future<Output = T>) -> Option<T> {
        tokio::select! {
            outcome = work => Some(outcome),
            Ok(()) = &mut self.first => None,
        }
    }
}

impl Drop for StopSignals {
    fn drop(&mut self) {
        self.listener.close();
    }
}
