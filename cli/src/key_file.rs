//! The file that holds the mesh key.

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::thread;
use std::time::Duration;

use hopcast_common::{secs, text};
use hopcast_relay::Keyring;

use crate::error::{Error, ErrorKind, Result};
use crate::stop::Stop;

/// Far more than two keys take, and little enough that a video named by mistake is not read whole.
const MAX_BYTES: u64 = 4096;

const READABLE_BY_OTHERS: u32 = 0o044;

/// The quotes and invisible marks that come with a secret pasted from a message.
pub const PASTED_MARKS: [char; 11] =
    ['"', '\'', '`', '“', '”', '‘', '’', '\u{200b}', '\u{200e}', '\u{200f}', '\u{2060}'];

/// How often a running node reads the file again.
const RELOAD_INTERVAL: Duration = secs(1);

/// Reads the keys, and warns if other users could have. No error shows the file's content.
pub fn read(path: &Path) -> Result<Keyring> {
    parse(path).inspect(|_| check_privacy(path, "key"))
}

fn parse(path: &Path) -> Result<Keyring> {
    let shown = path.display();
    let advice = "copy the mesh's key there, or make a new one with `hopcast keygen`";
    let mut bytes = Vec::new();
    File::open(path).and_then(|file| file.take(MAX_BYTES).read_to_end(&mut bytes)).map_err(|error| {
        Error::new(ErrorKind::Key, format!("cannot read the key file {shown}: {error}; {advice}"))
    })?;
    let refuse =
        |fault| Error::new(ErrorKind::Key, format!("{shown} does not hold a mesh key: {fault}; {advice}"));
    let text = text::decode(&bytes).map_err(|_| refuse("it is not UTF-8 or UTF-16 text".to_owned()))?;
    without_decoration(&text).parse::<Keyring>().map_err(|fault| refuse(fault.to_string()))
}

/// Drops `#` comments, and [`PASTED_MARKS`].
fn without_decoration(text: &str) -> String {
    let lines = text.lines().map(|line| line.split('#').next().unwrap_or_default().replace(PASTED_MARKS, ""));
    lines.collect::<Vec<_>>().join("\n")
}

/// Warns if other users can read the file, which holds a `secret` of this kind.
pub fn check_privacy(path: &Path, secret: &str) {
    if path.metadata().is_ok_and(|file| file.is_file() && file.permissions().mode() & READABLE_BY_OTHERS != 0)
    {
        tracing::warn!(
            "other users can read the {secret} file {}: make it private with `chmod 600`",
            path.display()
        );
    }
}

/// Follows changes to a key file until it is dropped.
pub struct Watch(Stop);

impl Watch {
    /// Calls `apply` whenever the file holds other keys. An invalid file is logged once, and the keys are kept.
    pub fn start(
        path: PathBuf,
        mut keys: Keyring,
        apply: impl Fn(&Keyring) + Send + 'static,
    ) -> io::Result<Self> {
        let (stop, mut failures) = (Stop::default(), 0u32);
        let watch = Self(stop.clone());
        thread::Builder::new().name("keys".into()).spawn(move || {
            while !stop.wait_for(RELOAD_INTERVAL) {
                let read = parse(&path);
                failures = if read.is_ok() { 0 } else { failures.saturating_add(1) };
                match read {
                    Ok(new) if new != keys => {
                        keys = new;
                        apply(&keys);
                        let held = if keys.keys().len() == 1 { "one key" } else { "two keys" };
                        tracing::info!("{} has changed: this node now uses {held}", path.display());
                        check_privacy(&path, "key");
                    }
                    // The first failure may be a file that is being replaced.
                    Err(error) if failures == 2 => tracing::warn!("keeping the keys in use, as {error}"),
                    _ => {}
                }
            }
        })?;
        Ok(watch)
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        self.0.request();
    }
}
