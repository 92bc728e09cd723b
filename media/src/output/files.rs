//! Output files: checked at the start, made when there is something to put in them, replaced only on request.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};

use crate::{Error, Result};

/// A file is padded for up to this many frames lost at a stream's very start, to stay in step with the source.
/// With more missing, the receiver joined late, and the file begins at its first picture.
pub(crate) const MAX_LEAD_IN: u64 = 30;

/// A file that is yet to be opened.
#[derive(Clone, Debug)]
pub(crate) enum Destination {
    Stdout,
    Path { path: PathBuf, overwrite: bool },
}

impl Destination {
    /// Fails now if making the file would fail later, and leaves no trace.
    pub fn check(path: &Path, overwrite: bool) -> Result<Self> {
        let destination = Self::Path { path: path.to_owned(), overwrite };
        let trial = match fs::metadata(path) {
            // Opening a pipe would wait for its reader.
            Ok(_) if destination.is_pipe_or_device() => Ok(()),
            Ok(found) if overwrite || found.is_dir() => File::options().write(true).open(path).map(drop),
            _ => File::create_new(path).and_then(|_| fs::remove_file(path)),
        };
        trial.map_err(|cause| destination.failure(cause))?;
        Ok(destination)
    }

    pub fn create(&self) -> Result<File> {
        let file = match self {
            // Not through `Stdout`, which would search the pictures for line ends.
            Self::Stdout => io::stdout().as_fd().try_clone_to_owned().map(File::from),
            Self::Path { path, overwrite } if *overwrite || self.is_pipe_or_device() => File::create(path),
            Self::Path { path, .. } => File::create_new(path),
        };
        file.map_err(|cause| self.failure(cause))
    }

    pub fn is_pipe_or_device(&self) -> bool {
        let found = match self {
            Self::Stdout => self.create().ok().and_then(|file| file.metadata().ok()),
            Self::Path { path, .. } => fs::metadata(path).ok(),
        };
        found.is_some_and(|found| !found.is_file() && !found.is_dir())
    }

    pub fn failure(&self, cause: io::Error) -> Error {
        let name = match self {
            Self::Stdout => "to stdout".to_owned(),
            Self::Path { path, .. } => path.display().to_string(),
        };
        match cause.kind() {
            ErrorKind::BrokenPipe => Error::Closed,
            ErrorKind::AlreadyExists => {
                Error::Unsupported(format!("{name} already exists: choose another name, or pass --overwrite"))
            }
            ErrorKind::NotFound => Error::failed(format!("write {name}"), "its folder does not exist"),
            _ => Error::failed(format!("write {name}"), cause),
        }
    }
}

/// Files that are numbered from 1, or from after the last that exists unless they may be replaced.
pub(super) struct FileSeries {
    folder: PathBuf,
    prefix: String,
    digits: usize,
    suffix: String,
    last: u64,
    overwrite: bool,
}

impl FileSeries {
    /// Whether the file's name has a `%d` or `%05d` to put the number in.
    pub fn is_pattern(path: &Path) -> bool {
        split_pattern(&path.file_name().unwrap_or_default().to_string_lossy()).is_some()
    }

    /// The files that the pattern `path` names. If it is no pattern, `a.mp4` gives `a-00001.mp4`.
    pub fn new(path: &Path, overwrite: bool) -> Self {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let (prefix, digits, suffix) = split_pattern(&name).unwrap_or_else(|| {
            let (stem, extension) = name.split_at(name.rfind('.').unwrap_or(name.len()));
            (format!("{stem}-"), 5, extension.to_owned())
        });
        let folder = path.parent().unwrap_or(path).to_owned();
        let mut series = Self { folder, prefix, digits, suffix, last: 0, overwrite };
        if !overwrite {
            series.last = series.existing().max().unwrap_or(0);
        }
        series
    }

    /// Fails now if making the next file would fail later.
    pub fn check(self) -> Result<Self> {
        Destination::check(&self.path(self.last + 1), self.overwrite).map(|_| self)
    }

    pub fn next(&mut self) -> Destination {
        self.last += 1;
        Destination::Path { path: self.path(self.last), overwrite: self.overwrite }
    }

    fn path(&self, number: u64) -> PathBuf {
        self.folder.join(format!("{}{number:02$}{}", self.prefix, self.suffix, self.digits))
    }

    fn existing(&self) -> impl Iterator<Item = u64> {
        fs::read_dir(Path::new(".").join(&self.folder)).into_iter().flatten().filter_map(|entry| {
            let name = entry.ok()?.file_name().into_string().ok()?;
            name.strip_prefix(&self.prefix)?.strip_suffix(&self.suffix)?.parse::<u32>().ok().map(u64::from)
        })
    }
}

/// `path`, or if that is taken the next of its series: `a-00001.mp4` after `a.mp4`. A pipe or a device is never taken.
pub fn next_free_name(path: &Path) -> PathBuf {
    if !path.is_file() && !path.is_dir() {
        return path.to_owned();
    }
    let series = FileSeries::new(path, false);
    series.path(series.last + 1)
}

/// What comes before `%d` or `%0Nd`, the N, and what comes after. Any other `%` is itself.
fn split_pattern(name: &str) -> Option<(String, usize, String)> {
    name.match_indices('%').find_map(|(at, _)| {
        let (width, suffix) = name[at + 1..].split_once('d')?;
        let digits = match width.as_bytes() {
            [] => 1,
            [b'0', digit @ b'1'..=b'9'] => usize::from(digit - b'0'),
            _ => return None,
        };
        Some((name[..at].to_owned(), digits, suffix.to_owned()))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn checking_a_file_neither_makes_nor_empties_it() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("out.mp4");
        Destination::check(&path, false).unwrap();
        assert!(!path.exists());

        fs::write(&path, "kept").unwrap();
        assert!(Destination::check(&path, false).unwrap_err().to_string().contains("--overwrite"));
        Destination::check(&path, true).unwrap();
        assert_eq!(fs::read(&path).unwrap(), b"kept");
    }

    #[test]
    fn a_series_carries_on_after_the_files_that_exist() {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("50% 007.png"), "").unwrap();
        let next = |name, overwrite| match FileSeries::new(&folder.path().join(name), overwrite).next() {
            Destination::Path { path, .. } => path.file_name().unwrap().to_owned(),
            Destination::Stdout => unreachable!(),
        };
        assert_eq!(next("50% %03d.png", false), "50% 008.png");
        assert_eq!(next("50% %03d.png", true), "50% 001.png");
        assert_eq!(next("100% done.mkv", false), "100% done-00001.mkv");
    }
}
