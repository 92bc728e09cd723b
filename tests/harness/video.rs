//! Making test videos with FFmpeg, and reading FFmpeg's and hopcast's scores of them.

use std::collections::BTreeMap;
use std::fs;

use super::{Process, Sandbox};

/// One frame's scores, by the name of their CSV column.
pub type Row = BTreeMap<String, String>;

/// A column of a [`Row`] as a number.
pub fn number(row: &Row, column: &str) -> f64 {
    row[column].parse().unwrap()
}

impl Sandbox {
    /// Runs FFmpeg on `input` with these options, which are split at spaces.
    pub fn transcode(&self, input: &str, options: &str) {
        let mut command = self.program("ffmpeg");
        command.args(["-v", "error", "-y"]);
        command.args(
            input.strip_prefix("lavfi:").map_or(vec!["-i", input], |graph| vec!["-f", "lavfi", "-i", graph]),
        );
        Process::spawn(command.args(options.split(' '))).wait().success();
    }

    /// The per-frame CSV that `hopcast measure` writes.
    pub fn measure_frames(&self, reference: &str, received: &str) -> Vec<Row> {
        self.run(&["measure", reference, received, "--csv", "frames.csv", "--overwrite"]).success();
        csv::Reader::from_path(self.path("frames.csv")).unwrap().deserialize().map(Result::unwrap).collect()
    }

    /// Fails unless every frame scores as in FFmpeg's filters, to 0.01 dB and 0.001 SSIM.
    pub fn assert_agrees_with_ffmpeg(&self, reference: &str, received: &str) {
        self.assert_ffmpeg_scores(reference, received, &self.measure_frames(reference, received));
    }

    /// Fails unless FFmpeg's filters score two videos as in `ours`.
    pub fn assert_ffmpeg_scores(&self, reference: &str, received: &str, ours: &[Row]) {
        let psnr = [("psnr_y", "psnr_y:"), ("psnr_u", "psnr_u:"), ("psnr_v", "psnr_v:")];
        for (filter, columns, tolerance) in
            [("psnr", &psnr[..], 0.01), ("ssim", &[("ssim_y", "Y:"), ("ssim", "All:")], 0.001)]
        {
            let mut command = self.program("ffmpeg");
            // FFmpeg 5.1's SIMD code for SSIM differs from its C code at some widths.
            command.args(["-cpuflags", "0", "-v", "error", "-i", received, "-i", reference]);
            command.args(["-lavfi", &format!("{filter}=stats_file=theirs.log"), "-f", "null", "-"]);
            Process::spawn(&mut command).wait().success();
            let theirs = fs::read_to_string(self.path("theirs.log")).unwrap();
            assert_eq!(ours.len(), theirs.lines().count());
            for (row, line) in ours.iter().zip(theirs.lines()) {
                for (column, key) in columns {
                    let value = line.split(' ').find_map(|field| field.strip_prefix(key)).unwrap();
                    let value = value.parse::<f64>().unwrap().min(100.0);
                    assert!(
                        (number(row, column) - value).abs() <= tolerance,
                        "{column}: {row:?} against {line}"
                    );
                }
            }
        }
    }

    /// Writes a Y4M file that shows these frames of another, one after another.
    pub fn rearrange(&self, from: &str, to: &str, frames: &[usize]) {
        let video = fs::read(self.path(from)).unwrap();
        let (header, body) = video.split_at(video.iter().position(|&byte| byte == b'\n').unwrap() + 1);
        let fields = || str::from_utf8(header).unwrap().split(' ');
        let side = |tag| fields().find_map(|field| field.strip_prefix(tag)?.parse::<usize>().ok()).unwrap();
        let all: Vec<&[u8]> = body.chunks("FRAME\n".len() + side('W') * side('H') * 3 / 2).collect();
        let parts: Vec<&[u8]> = [header].into_iter().chain(frames.iter().map(|&frame| all[frame])).collect();
        fs::write(self.path(to), parts.concat()).unwrap();
    }
}
