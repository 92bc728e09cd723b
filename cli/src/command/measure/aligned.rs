//! The two videos as they were scored, in Y4M.

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use hopcast_common::video::VideoFormat;
use hopcast_media::{Picture, y4m_header};

use crate::overwrite::Overwrite;

/// The reference's file and the received video's, or none if they were not asked for.
pub struct AlignedPair<'a>(Vec<(&'a Path, File)>);

impl<'a> AlignedPair<'a> {
    /// Both get the reference's header, so that a tool that pairs frames by time also pairs them by position.
    pub fn create(paths: &'a [PathBuf], format: &VideoFormat, overwrite: Overwrite) -> Result<Self> {
        let mut files = Vec::new();
        for path in paths {
            let mut file = overwrite.create(path)?;
            append(path, &mut file, &[y4m_header(format).as_bytes()])?;
            files.push((path.as_path(), file));
        }
        Ok(Self(files))
    }

    pub fn write(&mut self, pictures: [&Picture; 2]) -> Result<()> {
        let mut files = self.0.iter_mut().zip(pictures);
        files.try_for_each(|((path, file), picture)| append(path, file, &[b"FRAME\n", picture.as_bytes()]))
    }
}

fn append(path: &Path, file: &mut File, parts: &[&[u8]]) -> Result<()> {
    let written = parts.iter().try_for_each(|part| file.write_all(part));
    written.with_context(|| format!("cannot write {}", path.display()))
}
