//! The files that a folder or an M3U list names, in playing order.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use hopcast_common::text::{self, NotText};
use percent_encoding::percent_decode_str;

use crate::{Error, Result};

const MAX_FILES: usize = 10_000;
const MAX_LIST_BYTES: u64 = 4 << 20;

/// What lies beside videos in a folder. FFmpeg would play a picture as a video of one frame.
const SIDECAR_EXTENSIONS: [&str; 20] = [
    "ass", "bmp", "csv", "db", "ini", "jpeg", "jpg", "json", "log", "m3u", "m3u8", "md", "nfo", "png", "srt",
    "thm", "txt", "vtt", "webp", "xml",
];

pub struct Playlist {
    /// As the user named it.
    pub path: PathBuf,
    /// At least one.
    pub files: Vec<PathBuf>,
    /// It is a folder or an M3U list, whose files may differ or be unreadable.
    pub is_list: bool,
}

impl Playlist {
    pub fn read(path: &Path) -> Result<Self> {
        let listed = if path.is_dir() { Some(of_folder(path)?) } else { of_m3u(path)? };
        match listed.as_ref().map(Vec::len) {
            Some(0) => Err(Error::file(path, "it holds no video files")),
            Some(count) if count > MAX_FILES => {
                Err(Error::file(path, format!("it holds over {MAX_FILES} files, the most for one stream")))
            }
            _ => Ok(Self {
                path: path.to_owned(),
                is_list: listed.is_some(),
                files: listed.unwrap_or_else(|| vec![path.to_owned()]),
            }),
        }
    }
}

fn has_extension(path: &Path, extensions: &[&str]) -> bool {
    path.extension().is_some_and(|found| extensions.iter().any(|it| found.eq_ignore_ascii_case(it)))
}

fn of_folder(folder: &Path) -> Result<Vec<PathBuf>> {
    let entries = fs::read_dir(folder).map_err(|error| Error::file(folder, error))?.flatten();
    let visible = entries.filter(|entry| !entry.file_name().as_bytes().starts_with(b"."));
    let mut files: Vec<_> = visible
        .map(|entry| entry.path())
        .filter(|path| !path.is_dir() && !has_extension(path, &SIDECAR_EXTENSIONS))
        .take(MAX_FILES + 1)
        .collect();
    files.sort_by_cached_key(|path| (natural_key(path.file_stem().unwrap_or_default()), path.clone()));
    Ok(files)
}

/// Orders names as a file manager does: whatever their case, and with each run of digits as one number.
fn natural_key(name: &OsStr) -> Vec<(Option<usize>, Vec<u8>)> {
    let name = name.to_string_lossy().to_lowercase();
    let runs = name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
    runs.map(|run| match run.iter().position(|byte| *byte != b'0').unwrap_or(run.len()) {
        zeros if run[0].is_ascii_digit() => (Some(run.len() - zeros), run[zeros..].to_vec()),
        _ => (Some(usize::MAX), run.to_vec()),
    })
    .collect()
}

/// `None` unless it is an M3U list. An HLS playlist is one video, which FFmpeg reads.
fn of_m3u(list: &Path) -> Result<Option<Vec<PathBuf>>> {
    if !has_extension(list, &["m3u", "m3u8"]) || !list.is_file() {
        return Ok(None);
    }
    let mut bytes = Vec::new();
    File::open(list)
        .and_then(|file| file.take(MAX_LIST_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| Error::file(list, error))?;
    if bytes.len() as u64 > MAX_LIST_BYTES {
        return Err(Error::file(list, format!("over {} MiB, the most for a list", MAX_LIST_BYTES >> 20)));
    }
    let text = text::decode(&bytes).map_err(|NotText { line, problem }| {
        Error::file(list, line.map(|line| format!("line {line}: ")).unwrap_or_default() + &problem)
    })?;
    let lines = || text.lines().map(str::trim);
    if lines().any(|line| line.starts_with("#EXT-X-")) {
        return Ok(None);
    }
    let entries = lines().zip(1..).filter(|(line, _)| !line.is_empty() && !line.starts_with('#'));
    let files = entries.take(MAX_FILES + 1).filter_map(|(entry, number)| {
        let file = locate(&list.with_file_name(""), entry);
        if file.is_none() {
            // The line is not quoted, as a URL may hold a password.
            tracing::warn!("skipping line {number} of {}: it is a URL, and not a file", list.display());
        }
        file
    });
    Ok(Some(files.collect()))
}

/// The file of an entry, which may be quoted, have Windows's separators, or be percent-encoded as VLC writes it.
fn locate(folder: &Path, entry: &str) -> Option<PathBuf> {
    let decoded = |text| folder.join(OsStr::from_bytes(&Vec::from_iter(percent_decode_str(text))));
    match entry.split_once("://") {
        Some(("file", path)) => Some(decoded(path.strip_prefix("localhost").unwrap_or(path))),
        Some(_) => None,
        None => {
            let readings =
                [folder.join(entry), folder.join(entry.trim_matches('"').replace('\\', "/")), decoded(entry)];
            Some(readings.iter().find(|path| path.exists()).unwrap_or(&readings[0]).clone())
        }
    }
}
