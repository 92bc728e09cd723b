//! `FILE.parts`: the folder that holds a backfill's segments until it is complete, and what it needs to resume.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::ops::Range;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use hopcast_common::Name;
use hopcast_media::archive::{self, Joined, list_segments, lock_folder, segment_path};
use hopcast_media::next_free_name;
use hopcast_session::backfill::Holdings;
use rangemap::RangeSet;
use serde::{Deserialize, Serialize};

use crate::overwrite::Overwrite;

const VERSION: u32 = 1;
const STATE: &str = "state.json";

/// What is being written. It takes its own name only once it is whole and on the disk.
const UNFINISHED: &str = "unfinished";

pub struct Parts {
    file: PathBuf,
    folder: PathBuf,
    overwrite: Overwrite,
    state: State,
    _lock: File,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
struct State {
    version: u32,
    /// The sender and its stream.
    stream: Option<(String, String)>,
    /// Oldest first, each with a folder. There are several if the sender's folder has been emptied.
    archives: Vec<u64>,
    /// The newest archive's segments that were seen live.
    seen: Vec<Range<u64>>,
    /// The files that were joined from these parts. Only these are ever replaced unasked.
    joined: Vec<Stamp>,
}

/// Tells a file from any other of its name.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Stamp {
    name: String,
    bytes: u64,
    modified: (i64, i64),
}

impl Stamp {
    /// The stamp that `path` will have once it is called `name`.
    fn of(path: &Path, name: &Path) -> Option<Self> {
        let (found, name) =
            (fs::symlink_metadata(path).ok()?, name.file_name()?.to_string_lossy().into_owned());
        Some(Self { name, bytes: found.len(), modified: (found.mtime(), found.mtime_nsec()) })
    }
}

impl State {
    fn read(folder: &Path) -> Result<Option<Self>> {
        let text = match fs::read(folder.join(STATE)) {
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
                return Ok(None);
            }
            read => read?,
        };
        match serde_json::from_slice::<Self>(&text) {
            Ok(state) if state.version == VERSION => Ok(Some(state)),
            _ => bail!("its {STATE} is damaged, or from a later release: remove the folder to start again"),
        }
    }

    fn has_joined(&self, file: &Path) -> bool {
        Stamp::of(file, file).is_some_and(|stamp| self.joined.contains(&stamp))
    }
}

/// `file`, or the one of its numbered successors whose backfill is unfinished.
pub fn unfinished(file: &Path) -> Option<PathBuf> {
    let (stem, extension) = (file.file_stem()?.to_str()?, file.extension()?.to_str()?);
    let is_successor = |name: &str| {
        let number = name
            .strip_prefix(stem)
            .and_then(|it| it.strip_prefix('-')?.strip_suffix(extension)?.strip_suffix('.'));
        number.is_some_and(|number| number.parse::<u32>().is_ok())
    };
    let beside = fs::read_dir(Path::new(".").join(file.parent()?)).into_iter().flatten().flatten();
    let names =
        beside.filter_map(|entry| Some(entry.file_name().to_str()?.strip_suffix(".parts")?.to_owned()));
    let successors = names.filter(|name| is_successor(name)).map(|name| file.with_file_name(name));
    [file.to_owned()].into_iter().chain(successors).find(|file| {
        matches!(State::read(&folder_of(file)), Ok(Some(state)) if !file.exists() || state.has_joined(file))
    })
}

fn folder_of(file: &Path) -> PathBuf {
    OsString::from_iter([file.as_os_str(), ".parts".as_ref()]).into()
}

impl Parts {
    /// Resumes the backfill of `file`, or begins one.
    pub fn open(file: &Path, overwrite: Overwrite) -> Result<Self> {
        let folder = folder_of(file);
        let place = || format!("cannot keep the backfill in {}", folder.display());
        let state = State::read(&folder).with_context(place)?;
        if !state.as_ref().is_some_and(|state| state.has_joined(file)) {
            overwrite.check(file)?;
        }
        if fs::metadata(file).is_ok_and(|found| !found.is_file()) {
            bail!("--backfill writes an ordinary file, and {} is not one", file.display());
        }
        let _lock = lock_folder(&folder).with_context(place)?;
        let is_foreign =
            |entry: io::Result<fs::DirEntry>| !entry.is_ok_and(|it| it.file_name() == UNFINISHED);
        if state.is_none() && fs::read_dir(&folder).with_context(place)?.any(is_foreign) {
            bail!("{}: it holds other files; choose another name", place());
        }
        let state = state.unwrap_or(State { version: VERSION, ..State::default() });
        Ok(Self { file: file.to_owned(), folder: folder.clone(), overwrite, state, _lock })
    }

    pub fn file(&self) -> &Path {
        &self.file
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// The sender and the stream that the parts are of, once there are any.
    pub fn stream(&self) -> Option<(Name, Name)> {
        let (source, stream) = self.state.stream.as_ref()?;
        source.parse().ok().zip(stream.parse().ok())
    }

    /// What is held of the newest archive.
    pub fn holdings(&self) -> Holdings {
        let Some(&archive) = self.state.archives.last() else { return Holdings::default() };
        let stored = list_segments(&self.folder_of_archive(archive)).unwrap_or_default();
        let seen = self.state.seen.iter().filter(|range| !range.is_empty()).cloned().collect();
        Holdings { archive, stored: RangeSet::from_iter(stored.into_iter().map(|it| it..it + 1)), seen }
    }

    /// Records what a restart would need, if that has changed.
    pub fn remember(
        &mut self,
        (source, stream): &(Name, Name),
        archive: u64,
        seen: &RangeSet<u64>,
    ) -> io::Result<()> {
        let mut state = self.state.clone();
        state.stream = Some((source.to_string(), stream.to_string()));
        state.archives.retain(|it| *it != archive);
        state.archives.push(archive);
        state.seen = seen.iter().cloned().collect();
        self.save(state)
    }

    /// Keeps a segment of an archive that has been [remembered](Self::remember).
    pub fn store(&self, archive: u64, number: u64, bytes: &[u8]) -> io::Result<()> {
        let folder = self.folder_of_archive(archive);
        fs::create_dir_all(&folder)?;
        self.write(&segment_path(&folder, number), bytes)
    }

    /// Every segment's file, in order.
    pub fn segments(&self) -> Vec<PathBuf> {
        let folders = self.state.archives.iter().map(|archive| self.folder_of_archive(*archive));
        let files = |folder: PathBuf| {
            list_segments(&folder)
                .unwrap_or_default()
                .into_iter()
                .map(move |number| segment_path(&folder, number))
        };
        folders.flat_map(files).collect()
    }

    /// Joins the segments into the file. A segment that has been damaged here is removed, to be fetched again.
    pub fn join(&mut self) -> Result<Joined> {
        let (folder, extension) = (self.folder.clone(), self.file.extension().unwrap_or_default().to_owned());
        let scratch = |index| folder.join(format!("{UNFINISHED}-{index}")).with_extension(&extension);
        let joined =
            archive::join(&self.segments(), scratch).map_err(anyhow::Error::from).and_then(|mut joined| {
                joined.damaged.iter().try_for_each(fs::remove_file)?;
                joined.files = self.publish(&joined.files)?;
                Ok(joined)
            });
        (0..).map(scratch).take_while(|scratch| fs::remove_file(scratch).is_ok()).for_each(drop);
        joined.with_context(|| format!("cannot write {}", self.file.display()))
    }

    /// Removes the parts. Anything else in the folder stays.
    pub fn remove(self) {
        self.segments().iter().for_each(|segment| drop(fs::remove_file(segment)));
        self.state.archives.iter().for_each(|archive| drop(fs::remove_dir(self.folder_of_archive(*archive))));
        [STATE, UNFINISHED].iter().for_each(|name| drop(fs::remove_file(self.folder.join(name))));
    }

    /// Gives the joined files their names, in place of those that were joined before.
    fn publish(&mut self, scratch: &[PathBuf]) -> io::Result<Vec<PathBuf>> {
        let earlier =
            Vec::from_iter(self.state.joined.iter().map(|stamp| self.file.with_file_name(&stamp.name)));
        for file in earlier.iter().filter(|file| **file != self.file && self.state.has_joined(file)) {
            fs::remove_file(file)?;
        }
        let may_replace = self.overwrite.allowed || self.state.has_joined(&self.file);
        let mut names = Vec::new();
        for path in scratch {
            let name =
                if names.is_empty() && may_replace { self.file.clone() } else { next_free_name(&self.file) };
            File::open(path)?.sync_data()?;
            // The old stamp stays until the next time, in case of a kill before the rename.
            let mut state = self.state.clone();
            state.joined.retain(|stamp| {
                let file = self.file.with_file_name(&stamp.name);
                Stamp::of(&file, &file).as_ref() == Some(stamp)
            });
            state.joined.extend(Stamp::of(path, &name));
            self.save(state)?;
            fs::rename(path, &name)?;
            names.push(name);
        }
        Ok(names)
    }

    fn save(&mut self, state: State) -> io::Result<()> {
        if state != self.state {
            self.write(&self.folder.join(STATE), &serde_json::to_vec(&state)?)?;
            self.state = state;
        }
        Ok(())
    }

    fn write(&self, path: &Path, bytes: &[u8]) -> io::Result<()> {
        let unfinished = self.folder.join(UNFINISHED);
        let mut file = File::create(&unfinished)?;
        file.write_all(bytes).and_then(|()| file.sync_data())?;
        fs::rename(unfinished, path)
    }

    fn folder_of_archive(&self, archive: u64) -> PathBuf {
        self.folder.join(format!("{archive:016x}"))
    }
}

impl Drop for Parts {
    /// A folder that holds nothing is not left behind.
    fn drop(&mut self) {
        let _ = fs::remove_dir(&self.folder);
    }
}
