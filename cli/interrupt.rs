//! Ctrl-C. It ends the program at once, except during work that can stop at a clean point.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, LazyLock};

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

struct Signals {
    ends_at_once: Arc<AtomicBool>,
    received: Arc<AtomicUsize>,
}

static SIGNALS: LazyLock<Signals> = LazyLock::new(|| {
    let signals = Signals { ends_at_once: Arc::new(AtomicBool::new(true)), received: Arc::default() };
    for signal in [SIGINT, SIGTERM] {
        // Should this fail, the signal keeps ending the program at once, which all work survives.
        let _ = flag::register_conditional_default(signal, signals.ends_at_once.clone())
            .and_then(|_| flag::register(signal, signals.ends_at_once.clone()))
            .and_then(|_| flag::register_usize(signal, signals.received.clone(), signal as usize));
    }
    signals
});

/// While this lives, the first signal only asks the work to stop. A second one ends the program.
pub struct Deferral(());

impl Deferral {
    pub fn start() -> Deferral {
        SIGNALS.ends_at_once.store(SIGNALS.received.load(Ordering::SeqCst) != 0, Ordering::SeqCst);
        Deferral(())
    }

    pub fn stop_requested(&self) -> bool {
        SIGNALS.received.load(Ordering::SeqCst) != 0
    }
}

impl Drop for Deferral {
    fn drop(&mut self) {
        SIGNALS.ends_at_once.store(true, Ordering::SeqCst);
    }
}

/// The signal that asked the work to stop.
pub fn signal() -> i32 {
    if SIGNALS.received.load(Ordering::SeqCst) == SIGTERM as usize { SIGTERM } else { SIGINT }
}
