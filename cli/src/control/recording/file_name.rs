//! From the name that a client gives to a new file in the operator's folder, and nowhere else.

use std::fs;
use std::path::{Path, PathBuf};

use hopcast_media::OutputSpec;

use crate::control::outcome::{Cause, Refusal};

/// The file must lie directly in `folder`, so that no link on its way can lead out. A full path may say so too.
pub fn place_in(folder: &Path, text: &str) -> Result<PathBuf, Refusal> {
    let name = match text.rsplit_once('/') {
        Some((parent, name)) if Path::new(parent) == folder || parent == "." => name,
        _ => text,
    };
    if name.contains(['/', '\\']) || name.starts_with('.') {
        let rule =
            "name a file in the node's --record-folder, like gate.mp4, with no folder and no dot before it";
        return Err(Cause::Invalid.because(format!("cannot record to {text}: {rule}")));
    }
    if !matches!(name.parse(), Ok(OutputSpec::Recording(_))) {
        return Err(
            Cause::Invalid.because(format!("cannot record to {text}: end the name in .mp4, .mov or .mkv"))
        );
    }
    let path = folder.join(name);
    // A link, a pipe or a device of that name counts too, as writing would follow it.
    match fs::symlink_metadata(&path) {
        Ok(_) => Err(taken(&path)),
        Err(_) => Ok(path),
    }
}

pub fn taken(path: &Path) -> Refusal {
    Cause::Impossible.because(format!("{} exists already: choose another name", name_of(path)))
}

pub fn name_of(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::symlink;

    use super::*;

    #[test]
    fn only_a_new_video_file_in_the_folder_can_be_named() {
        let root = tempfile::tempdir().unwrap();
        let (folder, outside) = (root.path().join("kept"), root.path().join("outside"));
        [&folder, &outside].into_iter().for_each(|it| fs::create_dir(it).unwrap());
        fs::write(folder.join("old.mp4"), "").unwrap();
        symlink(&outside, folder.join("door")).unwrap();
        symlink(outside.join("a.mp4"), folder.join("link.mp4")).unwrap();
        let (inside, outside) = (folder.display(), outside.display());

        for text in ["a b.MKV", "./a b.MKV", &format!("{inside}/a b.MKV")] {
            assert_eq!(place_in(&folder, text), Ok(folder.join("a b.MKV")));
        }
        let escapes =
            [format!("{outside}/a.mp4"), format!("{inside}/../a.mp4"), format!("{inside}/door/a.mp4")];
        let wrong =
            ["", "..", "../a.mp4", "/a.mp4", "door/a.mp4", ".mp4", "-", "window", "a.y4m", "a.png", "a.sh"];
        for text in escapes.iter().map(String::as_str).chain(wrong).chain(["udp://127.0.0.1:9/a.mp4"]) {
            assert_eq!(place_in(&folder, text).unwrap_err().cause, Cause::Invalid, "{text}");
        }
        for text in ["old.mp4", "link.mp4"] {
            assert_eq!(place_in(&folder, text), Err(taken(text.as_ref())));
        }
    }
}
