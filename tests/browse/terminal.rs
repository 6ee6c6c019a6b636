//! A real terminal: a tmux server of the test's own, with `cameleon browse` in it.

use std::time::{Duration, Instant};

use crate::harness::Site;

const PATIENCE: Duration = Duration::from_secs(60);

pub struct Terminal<'site>(&'site Site);

impl<'site> Terminal<'site> {
    /// Runs `command`, then shows its exit code. All that it prints is also kept in the file `raw`.
    pub fn run(site: &'site Site, command: &str) -> Self {
        let script = format!(
            "until test -e raw; do sleep 0.02; done; modes=$(stty -g); {command}; code=$?
            test \"$modes\" = \"$(stty -g)\" && echo \"ended with $code\"; exec sleep 600"
        );
        let terminal = Self(site);
        terminal.tmux(&["new-session", "-d", "-x", "100", "-y", "30", "bash", "-c", &script]);
        terminal.tmux(&["pipe-pane", &format!("cat > '{}'", site.join("raw").display())]);
        terminal
    }

    /// Starts the browser, and waits for its first screen.
    #[track_caller]
    pub fn browse(site: &'site Site, path: &str) -> Self {
        let terminal = Self::run(site, &format!("cameleon browse {path}"));
        terminal.shows("q quit");
        terminal
    }

    #[track_caller]
    pub fn tmux(&self, arguments: &[&str]) -> String {
        let mut tmux = self.0.command("tmux");
        let output = tmux.env("LC_ALL", "C.UTF-8").args(["-S", "tmux", "-f", "/dev/null"]).args(arguments).output();
        let output = output.unwrap();
        assert!(output.status.success() || std::thread::panicking(), "{}", output.stderr.escape_ascii());
        String::from_utf8_lossy(&output.stdout).into_owned()
    }

    /// Presses keys, named as tmux names them. Any other word is typed.
    pub fn press(&self, keys: &str) -> &Self {
        self.tmux(&Vec::from_iter(["send-keys", "--"].into_iter().chain(keys.split(' '))));
        self
    }

    #[track_caller]
    pub fn shows(&self, words: &str) -> &Self {
        self.wait(words, true)
    }

    #[track_caller]
    pub fn lacks(&self, words: &str) -> &Self {
        self.wait(words, false)
    }

    /// Quits, and returns every byte that reached the terminal.
    #[track_caller]
    pub fn quit(&self) -> String {
        self.press("q").shows("ended with 0");
        let raw = || String::from_utf8(std::fs::read(self.0.join("raw")).unwrap()).unwrap();
        crate::harness::wait_until("the record is complete", || raw().contains("ended with"));
        raw()
    }

    #[track_caller]
    fn wait(&self, words: &str, wanted: bool) -> &Self {
        let start = Instant::now();
        loop {
            let screen = self.tmux(&["capture-pane", "-p"]);
            if screen.contains(words) == wanted {
                return self;
            }
            assert!(start.elapsed() < PATIENCE, "{words:?} is {}:\n{screen}", if wanted { "missing" } else { "shown" });
            std::thread::sleep(Duration::from_millis(20));
        }
    }
}

impl Drop for Terminal<'_> {
    fn drop(&mut self) {
        self.tmux(&["kill-server"]);
    }
}
