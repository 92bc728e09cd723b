//! Reports as one HTML file that needs nothing else, and the SVG charts in them.

mod axis;
mod bars;
mod canvas;
mod lines;
mod page;
mod plots;
mod stream;

use std::fmt::{self, Display, Write};

pub use bars::BarChart;
pub use lines::LineChart;
pub use page::Page;
pub use plots::Plots;
pub use stream::{
    MIN_PSNR_SPAN, frame_delay, loss_by_frame_type, psnr_over_time, score_figures, stream_loss,
};

/// A value to plot, and perhaps the interval in which it lies.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Estimate {
    pub value: f64,
    pub interval: Option<(f64, f64)>,
}

impl Estimate {
    /// The numbers that an axis must hold.
    fn extent(self) -> [f64; 3] {
        let (low, high) = self.interval.unwrap_or((self.value, self.value));
        [low, self.value, high]
    }
}

impl From<f64> for Estimate {
    fn from(value: f64) -> Self {
        Self { value, interval: None }
    }
}

impl From<hopcast_lab::sweep::Estimate> for Estimate {
    fn from(it: hopcast_lab::sweep::Estimate) -> Self {
        Self {
            value: it.mean,
            interval: it.ci95.map(|half_width| (it.mean - half_width, it.mean + half_width)),
        }
    }
}

/// Untrusted text, escaped for HTML or SVG content and for a quoted attribute.
struct Escaped<T>(T);

impl<T: Display> Display for Escaped<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.to_string().chars().try_for_each(|character| match character {
            '&' | '<' | '>' | '"' | '\'' => write!(f, "&#{};", u32::from(character)),
            _ if character.is_control() => f.write_char(' '),
            _ => f.write_char(character),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_stay_text_everywhere() {
        let name = "<script>\"";
        let lines = LineChart::new(name, name, name)
            .series(name, [(0.0, 1.0)])
            .series(name, [(1.0, 2.0)])
            .mark(0.5, name);
        let bars = BarChart::new(name, name).bar(name, name, 1.0).bar(name, "other", 2.0);
        let mut page = Page::new(name, name);
        page.figures([(name, name)])
            .heading(name)
            .text(name)
            .table([name], [[name]])
            .lines(&lines)
            .bars(&bars);
        assert!(!page.html().contains("<script"));
        assert!(page.html().contains("&#60;script&#62;&#34;"));
    }

    #[test]
    fn missing_and_constant_values_still_make_a_chart() {
        let gaps = [(0.0, f64::NAN), (1.0, 5.0), (2.0, f64::INFINITY), (3.0, 5.0)];
        let charts = [
            LineChart::new("", "", "").svg(),
            LineChart::new("", "", "").series("", gaps).svg(),
            BarChart::new("", "").svg(),
            BarChart::new("", "").bar("a", "", f64::NAN).bar("b", "", 0.0).svg(),
        ];
        for svg in charts {
            assert!(svg.ends_with("</svg>") && !svg.contains("NaN") && !svg.contains("inf"), "{svg}");
        }
    }

    #[test]
    fn marks_at_one_moment_have_their_labels_written_apart() {
        let chart = LineChart::new("", "", "")
            .series("", [(0.0, 1.0), (9.0, 2.0)])
            .mark(3.0, "a off")
            .mark(3.0, "b off");
        let svg = chart.svg();
        let place = |label| svg.lines().find_map(|line| line.strip_suffix(&format!(">{label}</text>")));
        assert_ne!(place("a off").unwrap(), place("b off").unwrap());
    }

    #[test]
    fn a_long_series_is_thinned_and_keeps_its_dip() {
        let points = (0..200_000).map(|x| (f64::from(x), if x == 123_457 { 0.0 } else { 40.0 }));
        let svg = LineChart::new("", "", "").series("", points).svg();
        let line = svg.lines().find(|line| line.contains("stroke-linejoin")).unwrap();
        let heights: std::collections::BTreeSet<_> =
            line.split(['L', '"']).filter_map(|point| Some(point.split_once(',')?.1)).collect();
        assert!(svg.len() < 40_000);
        assert_eq!(heights.len(), 2);
    }
}
