use std::fs;
use std::path::Path;

use super::Playlist;

fn names(list: &Path) -> Vec<String> {
    let files = Playlist::read(list).unwrap().files;
    let folder = if list.is_dir() { list } else { list.parent().unwrap() };
    files.iter().map(|file| file.strip_prefix(folder).unwrap().display().to_string()).collect()
}

#[test]
fn a_folder_plays_in_natural_order_without_its_sidecars() {
    let folder = tempfile::tempdir().unwrap();
    let order = ["1.mp4", "02.mp4", "10.mkv", "clip.mp4", "Clip 9.mp4", "clip 10.mp4", "clip 10b.mp4", "Zoo"];
    for name in order.iter().rev().chain(&["cover.JPG", "._1.mp4", "notes.txt", "all.m3u"]) {
        fs::write(folder.path().join(name), "").unwrap();
    }
    fs::create_dir(folder.path().join("old")).unwrap();
    assert_eq!(names(folder.path()), order);
    let refusal = Playlist::read(&folder.path().join("old")).err().unwrap().to_string();
    assert!(refusal.ends_with("old: it holds no video files"), "{refusal}");
}

#[test]
fn a_list_reads_the_same_however_it_was_saved() {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("day 1")).unwrap();
    let files = ["day 1/café.mp4", "50%20.mp4"];
    files.iter().for_each(|name| fs::write(folder.path().join(name), "").unwrap());
    let absolute = folder.path().display();
    let utf16 = "\u{feff}day 1/café.mp4\r\n50%20.mp4".encode_utf16().flat_map(u16::to_le_bytes).collect();
    let saved: [Vec<u8>; 5] = [
        "\u{feff}#EXTM3U\r\n#EXTINF:12,A, b\r\nday 1\\café.mp4\r\n\r\n 50%20.mp4 \r\n".into(),
        "day%201/caf%C3%A9.mp4\nrtsp://user:secret@camera/\n50%20.mp4\n".into(),
        format!("file://{absolute}/day%201/caf%C3%A9.mp4\r{absolute}/50%20.mp4").into(),
        "\"day 1\\café.mp4\"\n50%20.mp4".into(),
        utf16,
    ];
    let list = folder.path().join("list.M3U");
    for bytes in saved {
        fs::write(&list, &bytes).unwrap();
        assert_eq!(names(&list), files, "{}", String::from_utf8_lossy(&bytes));
    }
    fs::write(&list, b"a.mp4\ncaf\xe9.mp4\n").unwrap();
    assert!(Playlist::read(&list).err().unwrap().to_string().contains("line 2: byte 0xe9 is not UTF-8"));
    fs::write(&list, "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\n0.ts\n").unwrap();
    assert_eq!(names(&list), ["list.M3U"], "HLS is one video");
}
