//! Bar charts with error bars. They are horizontal, so that long names fit.

use super::Estimate;
use super::axis::Axis;
use super::canvas::{Anchor, CHARACTER_WIDTH, Canvas, FAINT_INK, GRID, INK, Key, MARGIN, WIDTH, colour};

const BAR_HEIGHT: f64 = 16.0;
const BAR_GAP: f64 = 2.0;
const GROUP_GAP: f64 = 10.0;

/// Room for the longest bar's value.
const RIGHT: f64 = WIDTH - 70.0;

/// Bars in groups. Groups and series keep the order in which they first appear.
#[derive(Clone, Debug, Default)]
pub struct BarChart {
    title: String,
    unit: String,
    series: Vec<String>,
    groups: Vec<(String, Vec<(usize, Estimate)>)>,
}

impl BarChart {
    pub fn new(title: &str, unit: &str) -> Self {
        Self { title: title.into(), unit: unit.into(), ..Self::default() }
    }

    /// Adds a bar to a group, in its series' colour. One whose value is not finite is left out.
    pub fn bar(mut self, group: &str, series: &str, value: impl Into<Estimate>) -> Self {
        if !self.series.iter().any(|name| name == series) {
            self.series.push(series.into());
        }
        let bar = (self.series.iter().take_while(|name| *name != series).count(), value.into());
        match self.groups.iter_mut().find(|(name, _)| name == group) {
            Some((_, bars)) => bars.push(bar),
            None => self.groups.push((group.into(), vec![bar])),
        }
        self
    }

    /// The chart as an SVG file, or as an element of a page.
    pub fn svg(&self) -> String {
        let mut canvas = Canvas::new(
            &self.title,
            &self.series.iter().map(String::as_str).collect::<Vec<_>>(),
            Key::Colour,
        );
        let longest = self.groups.iter().map(|(name, _)| name.chars().count()).max().unwrap_or(0);
        let left = (2.0 * MARGIN + CHARACTER_WIDTH * longest as f64).min(WIDTH / 2.0);
        let values = self.groups.iter().flat_map(|(_, bars)| bars).flat_map(|(_, bar)| bar.extent());
        let axis = Axis::spanning(values.chain([0.0]), (left, RIGHT)).rounded();
        let height = |bars: &[_]| bars.len() as f64 * (BAR_HEIGHT + BAR_GAP) + GROUP_GAP;
        let mut y = canvas.top;
        let bottom = y + self.groups.iter().map(|(_, bars)| height(bars)).sum::<f64>();

        for (pixel, label) in axis.ticks() {
            canvas.line((pixel, y), (pixel, bottom), GRID);
            canvas.text((pixel, bottom + 12.0), Anchor::Middle, FAINT_INK, &label);
        }
        canvas.text(((left + RIGHT) / 2.0, bottom + 30.0), Anchor::Middle, FAINT_INK, &self.unit);
        for (name, bars) in &self.groups {
            canvas.text((left - 10.0, y + height(bars) / 2.0), Anchor::End, INK, name);
            for (row, (series, bar)) in bars.iter().enumerate().filter(|(_, (_, bar))| bar.value.is_finite())
            {
                let top = y + (GROUP_GAP + BAR_GAP) / 2.0 + row as f64 * (BAR_HEIGHT + BAR_GAP);
                draw_bar(&mut canvas, &axis, top, *bar, colour(*series));
            }
            y += height(bars);
        }
        canvas.finish(bottom + 44.0)
    }
}

fn draw_bar(canvas: &mut Canvas, axis: &Axis, top: f64, bar: Estimate, fill: &str) {
    let (zero, end, middle) = (axis.pixel(0.0), axis.pixel(bar.value), top + BAR_HEIGHT / 2.0);
    canvas.rectangle((zero.min(end), top), ((end - zero).abs(), BAR_HEIGHT), fill);
    let mut right = zero.max(end);
    if let Some((low, high)) = bar.interval.filter(|(low, high)| low < high) {
        canvas.whisker((axis.pixel(low), middle), (axis.pixel(high), middle), INK);
        right = right.max(axis.pixel(high));
    }
    canvas.text((right + 6.0, middle), Anchor::Start, INK, &format!("{:.*}", axis.decimals() + 1, bar.value));
}
