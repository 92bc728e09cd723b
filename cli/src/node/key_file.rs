//! The file that holds the mesh key.

use std::fs::File;
use std::io::Read;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use anyhow::{Result, anyhow};
use hopcast_relay::MeshKey;

/// Far more than a key takes, and little enough that a video named by mistake is not read whole.
const MAX_BYTES: u64 = 4096;

const READABLE_BY_OTHERS: u32 = 0o044;

/// Reads the key, and warns if other users could have. No error shows the file's content.
pub fn read(path: &Path) -> Result<MeshKey> {
    let shown = path.display();
    let advice = "copy the mesh's key there, or make a new one with `hopcast keygen`";
    let unreadable = |error| anyhow!("cannot read the key file {shown}: {error}; {advice}");

    let file = File::open(path).map_err(unreadable)?;
    let mut bytes = Vec::new();
    (&file).take(MAX_BYTES).read_to_end(&mut bytes).map_err(unreadable)?;
    let key = String::from_utf8_lossy(&bytes).parse();
    let key = key.map_err(|fault| anyhow!("{shown} does not hold a mesh key: {fault}; {advice}"))?;

    if file.metadata().is_ok_and(|file| file.is_file() && file.permissions().mode() & READABLE_BY_OTHERS != 0)
    {
        tracing::warn!("other users can read the key file {shown}: make it private with `chmod 600`");
    }
    Ok(key)
}
