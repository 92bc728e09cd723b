//! Lines over time or over a parameter, and cumulative distributions.

use super::axis::Axis;
use super::canvas::{Anchor, CHARACTER_WIDTH, Canvas, FAINT_INK, GRID, INK, Key, MARGIN, WIDTH, colour};
use super::{Escaped, Estimate};

const LEFT: f64 = 76.0;
const RIGHT: f64 = WIDTH - 1.5 * MARGIN;
const PLOT_HEIGHT: f64 = 240.0;

/// The labels of marks stand above the plot, in at most this many rows of this height.
const MAX_LABEL_ROWS: usize = 6;
const LABEL_HEIGHT: f64 = 15.0;

/// A series of up to this many points has a dot on each.
const MAX_DOTTED_POINTS: usize = 40;

/// One or more series over a shared x axis.
#[derive(Clone, Debug, Default)]
pub struct LineChart {
    title: String,
    x_label: String,
    y_label: String,
    series: Vec<(String, Vec<(f64, Estimate)>)>,
    marks: Vec<(f64, String)>,
    from_zero: bool,
    min_span: f64,
    bounds: Option<(f64, f64)>,
    kind: Kind,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum Kind {
    #[default]
    Time,
    Parameter,
    Distribution,
}

impl LineChart {
    pub fn new(title: &str, x_label: &str, y_label: &str) -> Self {
        Self { title: title.into(), x_label: x_label.into(), y_label: y_label.into(), ..Self::default() }
    }

    /// For a few values of a parameter, with an error bar at each.
    pub fn over_parameter(title: &str, x_label: &str, y_label: &str) -> Self {
        Self { kind: Kind::Parameter, ..Self::new(title, x_label, y_label) }
    }

    /// For cumulative distributions over `items`, such as frames.
    pub fn cdf(title: &str, x_label: &str, items: &str) -> Self {
        Self {
            kind: Kind::Distribution,
            ..Self::new(title, x_label, &format!("Cumulative share of {items} (%)"))
        }
    }

    /// Adds the empirical distribution of some values, each with how often it occurs.
    pub fn distribution(self, name: &str, samples: impl IntoIterator<Item = (f64, u64)>) -> Self {
        let mut samples: Vec<_> = samples.into_iter().filter(|(value, _)| value.is_finite()).collect();
        samples.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (total, mut below) = (samples.iter().map(|(_, count)| count).sum::<u64>() as f64, 0);
        let step = |(value, count)| {
            below += count;
            [below - count, below].map(|so_far| (value, 100.0 * so_far as f64 / total))
        };
        self.series(name, samples.into_iter().flat_map(step))
    }

    /// Adds a line through points in order of x, however many. A value that is not finite leaves a gap.
    pub fn series<Y: Into<Estimate>>(
        mut self,
        name: &str,
        points: impl IntoIterator<Item = (f64, Y)>,
    ) -> Self {
        self.series.push((name.into(), points.into_iter().map(|(x, y)| (x, y.into())).collect()));
        self
    }

    /// Marks a moment with a dashed line and a label.
    pub fn mark(mut self, x: f64, label: &str) -> Self {
        self.marks.push((x, label.into()));
        self
    }

    /// Makes the y axis include zero.
    pub fn including_zero(self) -> Self {
        Self { from_zero: true, ..self }
    }

    /// Makes the y axis cover at least this much.
    pub fn spanning_at_least(self, min_span: f64) -> Self {
        Self { min_span, ..self }
    }

    /// Keeps that extra room between the least and the most that a value can be.
    pub fn within(self, bounds: (f64, f64)) -> Self {
        Self { bounds: Some(bounds), ..self }
    }

    /// The chart as an SVG file, or as an element of a page.
    pub fn svg(&self) -> String {
        let names: Vec<&str> = self.series.iter().map(|(name, _)| name.as_str()).collect();
        // Dashes would hide the detail of a line that jumps about.
        let key = if self.kind == Kind::Time { Key::Colour } else { Key::Dashes };
        let mut canvas = Canvas::new(&self.title, &names, key);
        let x = self.x_axis();
        let labels = place_labels(
            self.marks
                .iter()
                .filter(|(at, _)| at.is_finite())
                .map(|(at, text)| (x.pixel(*at), text.as_str())),
        );
        let rows = labels.iter().filter_map(|label| label.row).max().map_or(0, |row| row + 1);
        let top = canvas.top + 10.0 + LABEL_HEIGHT * rows as f64;
        let bottom = top + PLOT_HEIGHT;
        let y = self.y_axis((bottom, top));

        canvas.upright_text((MARGIN + 8.0, top.midpoint(bottom)), INK, &self.y_label);
        for (pixel, label) in y.ticks() {
            canvas.line((LEFT, pixel), (RIGHT, pixel), GRID);
            canvas.text((LEFT - 8.0, pixel), Anchor::End, FAINT_INK, &label);
        }
        for (pixel, label) in x.ticks() {
            canvas.line((pixel, bottom), (pixel, bottom + 4.0), FAINT_INK);
            canvas.text((pixel, bottom + 14.0), Anchor::Middle, FAINT_INK, &label);
        }
        let scale = if x.is_logarithmic() { ", on a log scale" } else { "" };
        canvas.text(
            (LEFT.midpoint(RIGHT), bottom + 32.0),
            Anchor::Middle,
            INK,
            &format!("{}{scale}", self.x_label),
        );
        labels.iter().for_each(|label| label.draw(&mut canvas, top, bottom));
        for (index, (_, points)) in self.series.iter().enumerate() {
            let runs =
                points.split(|(x, y)| !x.is_finite() || !y.value.is_finite()).filter(|run| !run.is_empty());
            let pixels = |(at, estimate): &(f64, Estimate)| (x.pixel(*at), y.pixel(estimate.value));
            let paths = runs.clone().map(|run| path(&run.iter().map(pixels).collect::<Vec<_>>()));
            canvas.curve(&paths.collect::<String>(), index, key);
            if points.len() <= MAX_DOTTED_POINTS && self.kind != Kind::Distribution {
                runs.flatten()
                    .for_each(|point| draw_dot(&mut canvas, pixels(point), point.1, &y, colour(index)));
            }
        }
        canvas.finish(bottom + 46.0)
    }

    fn points(&self) -> impl Iterator<Item = &(f64, Estimate)> {
        self.series.iter().flat_map(|(_, points)| points)
    }

    fn x_axis(&self) -> Axis {
        let values = self.points().map(|(x, _)| *x);
        match self.kind {
            Kind::Time => Axis::spanning(values, (LEFT, RIGHT)),
            Kind::Parameter => Axis::of_parameter(values.collect(), (LEFT + MARGIN, RIGHT - MARGIN)),
            Kind::Distribution => Axis::spanning(values, (LEFT, RIGHT)).rounded(),
        }
    }

    fn y_axis(&self, pixels: (f64, f64)) -> Axis {
        let values = self.points().flat_map(|(_, y)| y.extent()).chain(self.from_zero.then_some(0.0));
        let finite = values.filter(|value| value.is_finite()).map(|value| (value, value));
        let (low, high) = finite.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or_default();
        let padding = (self.min_span - (high - low)).max(0.0) / 2.0;
        let (least, most) = self.bounds.unwrap_or((f64::MIN, f64::MAX));
        Axis::spanning([(low - padding).max(least), (high + padding).min(most)], pixels).rounded()
    }
}

fn draw_dot(canvas: &mut Canvas, (cx, cy): (f64, f64), estimate: Estimate, y: &Axis, ink: &str) {
    canvas.add(format!(r#"<circle cx="{cx:.1}" cy="{cy:.1}" r="3" fill="{ink}"/>"#));
    if let Some((low, high)) = estimate.interval.filter(|(low, high)| low < high) {
        canvas.whisker((cx, y.pixel(low)), (cx, y.pixel(high)), ink);
    }
}

struct MarkLabel<'a> {
    text: &'a str,
    x: f64,
    /// It stands left of its mark, to stay in the chart.
    is_flipped: bool,
    /// Counted up from the plot. With no room in any, it shows only when its mark is pointed at.
    row: Option<usize>,
}

/// Puts each label in the lowest row where it overlaps no other.
fn place_labels<'a>(marks: impl Iterator<Item = (f64, &'a str)>) -> Vec<MarkLabel<'a>> {
    let mut rows: [Vec<(f64, f64)>; MAX_LABEL_ROWS] = Default::default();
    let mut marks: Vec<_> = marks.collect();
    // From the right, so that a label passes above the marks that follow it, and crosses none.
    marks.sort_by(|a, b| b.0.total_cmp(&a.0));
    let place = |(x, text): (f64, &'a str)| {
        let width = CHARACTER_WIDTH * text.chars().count() as f64;
        let is_flipped = x + width > WIDTH;
        let span = if is_flipped { (x - width, x) } else { (x, x + width) };
        let row = rows.iter().position(|row| row.iter().all(|other| other.1 < span.0 || span.1 < other.0));
        row.into_iter().for_each(|row| rows[row].push(span));
        MarkLabel { text, x, is_flipped, row }
    };
    marks.into_iter().map(place).collect()
}

impl MarkLabel<'_> {
    fn draw(&self, canvas: &mut Canvas, top: f64, bottom: f64) {
        let (x, text) = (self.x, Escaped(self.text));
        let top = top - self.row.map_or(0.0, |row| LABEL_HEIGHT * (row + 1) as f64);
        canvas.add(format!(
            r#"<path d="M{x:.1},{top}V{bottom}" stroke="{FAINT_INK}" stroke-dasharray="3 3"><title>{text}</title></path>"#
        ));
        if self.row.is_some() {
            let (x, anchor) = if self.is_flipped { (x - 4.0, Anchor::End) } else { (x + 4.0, Anchor::Start) };
            canvas.text((x, top + 5.0), anchor, INK, self.text);
        }
    }
}

/// Of the points in each column of pixels only the highest and lowest are drawn, so that no dip is lost.
fn path(pixels: &[(f64, f64)]) -> String {
    let extremes = pixels.chunk_by(|a, b| a.0.floor() == b.0.floor()).flat_map(|column| {
        let by_height = |a: &usize, b: &usize| column[*a].1.total_cmp(&column[*b].1);
        let mut kept = Vec::from_iter((0..column.len()).min_by(by_height));
        kept.extend((0..column.len()).max_by(by_height));
        kept.sort_unstable();
        kept.dedup();
        kept.into_iter().map(|index| column[index])
    });
    format!("M{}", extremes.map(|(x, y)| format!("{x:.1},{y:.1}")).collect::<Vec<_>>().join("L"))
}
