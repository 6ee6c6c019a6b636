//! A real S3 server behind the slow line, in a network namespace that has only loopback.

use std::fs::{self, File};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, ensure};
use rustix::thread::UnshareFlags;

use super::contenders::{BUCKET, KEY_ID, SECRET_KEY, command};
use super::line::{Line, SERVER};
use crate::plan::Plan;
use crate::process;
use crate::site::Site;

pub fn with_server<T: Send>(plan: &Plan, work: impl FnOnce(&Line) -> Result<T> + Send) -> Result<T> {
    let apart = || {
        leave_the_network()?;
        let site = Site::empty(plan)?;
        let _server = Server::start(&site)?;
        work(&*Line::start()?)
    };
    std::thread::scope(|scope| scope.spawn(apart).join()).map_err(|_| anyhow!("it panicked"))?
}

/// For this thread, and for the threads and programs that it starts.
#[allow(unsafe_code, reason = "rustix has no safe call for a new namespace")]
fn leave_the_network() -> Result<()> {
    // SAFETY: only unsharing the table of descriptors is unsafe, and this leaves it shared.
    unsafe { rustix::thread::unshare_unsafe(UnshareFlags::NEWNET) }
        .context("cannot make a network namespace; run as root")?;
    process::run(Command::new("ip").args(["link", "set", "lo", "up"])).map(drop)
}

struct Server(Child);

impl Server {
    /// Returns once its bucket takes objects.
    fn start(site: &Site) -> Result<Self> {
        process::run(command(site, "sh").args(["-c", "command -v weed"])).context("weed is not installed")?;
        fs::create_dir(site.join("data"))?;
        let (mut weed, log) = (command(site, "unshare"), File::create(site.join("log"))?);
        // Its sockets have fixed names in /tmp, so it gets one of its own.
        let apart = r#"exec 3<"$(command -v weed)" && mount --bind data /tmp && exec /proc/self/fd/3 "$@""#;
        weed.args(["--mount", "sh", "-c", apart, "-"]);
        weed.args(["server", "-dir=/tmp", "-ip=127.0.0.1", "-master.telemetry=false", "-s3"]);
        weed.args(["-master.volumeSizeLimitMB=1024", "-volume.max=32"])
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .stderr(log);
        let (server, start) = (Self(weed.spawn().context("cannot start unshare")?), Instant::now());
        for target in [BUCKET.to_owned(), format!("{BUCKET}/ready")] {
            let mut put = command(site, "curl");
            put.args(["-fs", "--aws-sigv4", "aws:amz:us-east-1:s3", "--user", &format!("{KEY_ID}:{SECRET_KEY}")]);
            put.args([
                "-H",
                "x-amz-content-sha256: UNSIGNED-PAYLOAD",
                "-X",
                "PUT",
                &format!("http://{SERVER}/{target}"),
            ]);
            while let Err(error) = process::run(&mut put) {
                ensure!(start.elapsed() < Duration::from_secs(120), error);
                std::thread::sleep(Duration::from_millis(200));
            }
        }
        Ok(server)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
