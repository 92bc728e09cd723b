//! A report's page, built from the top down.

use std::fmt::Display;
use std::io::Write;
use std::path::Path;

use anyhow::{Context, Result};
use base64::prelude::{BASE64_STANDARD, Engine};
use hopcast_common::video::VideoFormat;
use hopcast_media::Picture;
use hopcast_media::metrics::WorstFrames;
use hopcast_receiver::StreamStats;

use super::stream::{frame_delay, stream_loss};
use super::{BarChart, Escaped, LineChart, Plots};
use crate::overwrite::Overwrite;

/// The page runs no script and loads nothing, whatever ends up in it.
const CONTENT_SECURITY_POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; img-src data:";

/// One HTML file. All text given to it is escaped.
#[derive(Clone, Debug)]
pub struct Page {
    title: String,
    parts: Vec<String>,
}

impl Page {
    pub fn new(title: &str, subtitle: &str) -> Self {
        let heading = format!(r#"<h1>{}</h1><p class="aside">{}</p>"#, Escaped(title), Escaped(subtitle));
        Self { title: title.into(), parts: vec![heading] }
    }

    /// A row of headline figures, each as `(label, value)`.
    pub fn figures(&mut self, figures: impl IntoIterator<Item = (impl Display, impl Display)>) -> &mut Self {
        let figure =
            |(label, value)| format!("<div><dt>{}</dt><dd>{}</dd></div>", Escaped(label), Escaped(value));
        self.add(format!(
            r#"<dl class="figures">{}</dl>"#,
            figures.into_iter().map(figure).collect::<String>()
        ))
    }

    pub fn heading(&mut self, text: &str) -> &mut Self {
        self.add(format!("<h2>{}</h2>", Escaped(text)))
    }

    pub fn text(&mut self, text: &str) -> &mut Self {
        self.add(format!("<p>{}</p>", Escaped(text)))
    }

    pub fn lines(&mut self, chart: &LineChart) -> &mut Self {
        self.card(&chart.svg())
    }

    pub fn bars(&mut self, chart: &BarChart) -> &mut Self {
        self.card(&chart.svg())
    }

    pub fn plots(&mut self, plots: &Plots) -> &mut Self {
        plots.svgs().fold(self, Self::card)
    }

    pub fn table(
        &mut self,
        header: impl IntoIterator<Item: Display>,
        rows: impl IntoIterator<Item: IntoIterator<Item: Display>>,
    ) -> &mut Self {
        let rows: String = rows.into_iter().map(|cells| row("td", cells)).collect();
        self.card(&format!("<table>{}{rows}</table>", row("th", header)))
    }

    /// What the network did to a stream: loss by frame type, and delay.
    pub fn delivery(&mut self, stats: &StreamStats) -> &mut Self {
        self.bars(&stream_loss(stats)).bars(&frame_delay(stats))
    }

    /// A section that shows each of the worst frames beside its source.
    pub fn worst_frames(&mut self, worst: &WorstFrames, format: &VideoFormat) -> Result<&mut Self> {
        if !worst.frames().is_empty() {
            self.heading("The worst frames");
        }
        for frame in worst.frames() {
            self.add(format!(
                r#"<figure class="card"><figcaption>Frame {} at {:.2} s: {:.2} dB</figcaption>{}{}
<span class="aside">Source</span><span class="aside">What the viewer saw</span></figure>"#,
                frame.number,
                frame.timestamp.as_secs_f64(),
                frame.psnr,
                image(&frame.source, format, "The source frame")?,
                image(&frame.shown, format, "What the viewer saw")?,
            ));
        }
        Ok(self)
    }

    pub fn html(&self) -> String {
        format!(
            r#"<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{CONTENT_SECURITY_POLICY}">
<title>{}</title>
<style>{}</style>
<main>
{}
<footer>Made by hopcast {}. MOS is derived from PSNR on EvalVid's scale, not from viewers.</footer>
</main>
</html>
"#,
            Escaped(&self.title),
            include_str!("page.css"),
            self.parts.join("\n"),
            env!("CARGO_PKG_VERSION"),
        )
    }

    pub fn save(&self, path: &Path, overwrite: Overwrite) -> Result<()> {
        let written = overwrite.create(path)?.write_all(self.html().as_bytes());
        written.with_context(|| format!("cannot write {}", path.display()))
    }

    fn card(&mut self, content: &str) -> &mut Self {
        self.add(format!(r#"<div class="card">{content}</div>"#))
    }

    fn add(&mut self, html: String) -> &mut Self {
        self.parts.push(html);
        self
    }
}

fn row(tag: &str, cells: impl IntoIterator<Item: Display>) -> String {
    let cells: String = cells.into_iter().map(|cell| format!("<{tag}>{}</{tag}>", Escaped(cell))).collect();
    format!("<tr>{cells}</tr>\n")
}

fn image(picture: &Picture, format: &VideoFormat, description: &str) -> Result<String> {
    let jpeg = BASE64_STANDARD.encode(hopcast_media::still::jpeg(picture, format.colour)?);
    let shape = f64::from(picture.width()) * format.pixel_aspect.as_f64() / f64::from(picture.height());
    Ok(format!(
        r#"<img alt="{description}" style="aspect-ratio: {shape:.4}" src="data:image/jpeg;base64,{jpeg}">"#
    ))
}
