//! What all charts share: an SVG with a title, a legend, and drawing primitives.

use super::Escaped;

pub const WIDTH: f64 = 880.0;
pub const MARGIN: f64 = 16.0;
pub const INK: &str = "#1f2933";
pub const FAINT_INK: &str = "#66727f";
pub const GRID: &str = "#e4e8ec";

const LINE_HEIGHT: f64 = 20.0;

/// A generous mean width of a character, for laying text out without a font.
pub const CHARACTER_WIDTH: f64 = 7.2;

/// Okabe and Ito's colours, which most colour-blind readers tell apart, and then three of Paul Tol's.
const PALETTE: [&str; 10] = [
    "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#333333", "#999933", "#882255",
    "#332288",
];

/// Their number shares no factor with the palette's, so seventy series all differ.
const DASHES: [&str; 7] = ["none", "7 3", "2 2", "9 3 2 3", "4 4", "12 3", "7 2 2 2 2 2"];

/// How series are told apart.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Key {
    #[default]
    Colour,
    /// Also by dashes, which survive printing in grey.
    Dashes,
}

pub fn colour(series: usize) -> &'static str {
    PALETTE[series % PALETTE.len()]
}

#[derive(Clone, Copy)]
pub enum Anchor {
    Start,
    Middle,
    End,
}

pub struct Canvas {
    title: String,
    elements: Vec<String>,
    /// Where the title and the legend end.
    pub top: f64,
}

impl Canvas {
    /// A single series needs no legend, unless it is one of several that a sweep or a run could have drawn.
    pub fn new(title: &str, series: &[&str], key: Key) -> Self {
        let heading = format!(
            r#"<text x="{MARGIN}" y="24" font-size="15" font-weight="600">{}</text>"#,
            Escaped(title)
        );
        let mut canvas = Self { title: title.to_owned(), elements: vec![heading], top: 2.0 * LINE_HEIGHT };
        if series.len() > 1 || key == Key::Dashes {
            canvas.legend(series, key);
        }
        canvas
    }

    fn legend(&mut self, series: &[&str], key: Key) {
        let mut x = MARGIN;
        for (index, name) in series.iter().enumerate() {
            let key_width = if key == Key::Colour { 10.0 } else { 28.0 };
            let width = key_width + 1.4 * MARGIN + CHARACTER_WIDTH * name.chars().count() as f64;
            if x + width > WIDTH && x > MARGIN {
                (x, self.top) = (MARGIN, self.top + LINE_HEIGHT);
            }
            match key {
                Key::Colour => self.rectangle((x, self.top), (key_width, 10.0), colour(index)),
                Key::Dashes => self.curve(&format!("M{x:.1},{:.1}h{key_width}", self.top + 5.0), index, key),
            }
            self.text((x + key_width + 5.0, self.top + 5.0), Anchor::Start, INK, name);
            x += width;
        }
        self.top += LINE_HEIGHT;
    }

    pub fn add(&mut self, element: String) {
        self.elements.push(element);
    }

    /// Text whose middle is at height `y`.
    pub fn text(&mut self, (x, y): (f64, f64), anchor: Anchor, ink: &str, text: &str) {
        let anchor = ["start", "middle", "end"][anchor as usize];
        let (y, text) = (y + 4.0, Escaped(text));
        self.add(format!(r#"<text x="{x:.1}" y="{y:.1}" text-anchor="{anchor}" fill="{ink}">{text}</text>"#));
    }

    /// Text that reads upwards, centred on a point.
    pub fn upright_text(&mut self, (x, y): (f64, f64), ink: &str, text: &str) {
        let text = Escaped(text);
        self.add(format!(
            r#"<text transform="translate({x:.1},{y:.1}) rotate(-90)" text-anchor="middle" fill="{ink}">{text}</text>"#
        ));
    }

    pub fn line(&mut self, (x1, y1): (f64, f64), (x2, y2): (f64, f64), ink: &str) {
        self.add(format!(r#"<path d="M{x1:.1},{y1:.1}L{x2:.1},{y2:.1}" stroke="{ink}"/>"#));
    }

    /// The path of one of the series.
    pub fn curve(&mut self, path: &str, series: usize, key: Key) {
        let (ink, dashes) =
            (colour(series), DASHES[if key == Key::Dashes { series % DASHES.len() } else { 0 }]);
        self.add(format!(
            r#"<path d="{path}" fill="none" stroke="{ink}" stroke-width="1.6" stroke-linejoin="round" stroke-dasharray="{dashes}"/>"#
        ));
    }

    /// A line with a crossbar at each end; horizontal or vertical.
    pub fn whisker(&mut self, from: (f64, f64), to: (f64, f64), ink: &str) {
        let (dx, dy) = if from.1 == to.1 { (0.0, 3.5) } else { (3.5, 0.0) };
        self.line(from, to, ink);
        for (x, y) in [from, to] {
            self.line((x - dx, y - dy), (x + dx, y + dy), ink);
        }
    }

    pub fn rectangle(&mut self, (x, y): (f64, f64), (width, height): (f64, f64), fill: &str) {
        self.add(format!(
            r#"<rect x="{x:.1}" y="{y:.1}" width="{width:.1}" height="{height:.1}" rx="2" fill="{fill}"/>"#
        ));
    }

    pub fn finish(self, height: f64) -> String {
        format!(
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" viewBox="0 0 {WIDTH} {height}" role="img" aria-label="{}" font-family="system-ui, sans-serif" font-size="12" fill="{INK}">
<rect width="100%" height="100%" fill="white"/>
{}
</svg>"#,
            Escaped(&self.title),
            self.elements.join("\n")
        )
    }
}
