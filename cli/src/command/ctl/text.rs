//! How a stream stands, for a terminal.

use crate::control::{Playing, RecordingState, RecordingStatus, StreamReport};

pub fn render(StreamReport { source, stream, settings, playing, recordings }: &StreamReport) -> String {
    let settings = String::from_iter(settings.iter().map(|(key, value)| format!(" {key}={value}")));
    let mut lines = vec![format!("{source}/{stream}{settings}")];
    lines.extend(playing.iter().map(position).chain(recordings.iter().filter_map(recording)));
    lines.join("\n")
}

fn position(Playing { file, time_ms, length_ms, paused }: &Playing) -> String {
    let seconds = |ms: &u64| format!("{:.1}s", *ms as f64 / 1e3);
    let length = length_ms.map(|ms| format!(" of {}", seconds(&ms))).unwrap_or_default();
    format!("{} {file} at {}{length}", if *paused { "paused in" } else { "playing" }, seconds(time_ms))
}

fn recording(RecordingStatus { node, state, file, frames }: &RecordingStatus) -> Option<String> {
    let file = file.as_ref()?;
    Some(match state {
        RecordingState::NoFolder | RecordingState::Off => return None,
        RecordingState::Waiting => format!("{node} records it to {file}, from its next key frame"),
        RecordingState::Recording => format!("{node} records it to {file}: {frames} frames so far"),
        RecordingState::Finished => format!("{node} has recorded {frames} frames to {file}"),
        RecordingState::Failed => format!("{node} has failed to record it to {file}: its log says why"),
    })
}
