//! Text between nodes: one line, of a bounded length, so that it is safe to log and a message fits one packet.

use hopcast_common::wire::{Malformed, Reader, Writer};

/// The most bytes in a stream's or a file's name, a setting or an asker.
pub const MAX_WORD: usize = 160;

pub fn is_line(text: &str, max_bytes: usize) -> bool {
    text.len() <= max_bytes && !text.contains(char::is_control)
}

/// As much of `text` as fits, on one line.
pub fn to_line(text: &str, max_bytes: usize) -> String {
    let mut line = text.replace(char::is_control, " ");
    line.truncate(line.floor_char_boundary(max_bytes));
    line
}

pub fn write_line<'a>(out: &'a mut Writer, text: &str, max_bytes: usize) -> &'a mut Writer {
    out.sized(to_line(text, max_bytes).as_bytes())
}

pub fn read_line(input: &mut Reader, field: &'static str, max_bytes: usize) -> Result<String, Malformed> {
    let bytes = input.sized(field)?;
    let text = str::from_utf8(&bytes).ok().filter(|text| is_line(text, max_bytes));
    text.map(String::from).ok_or(Malformed(field))
}
