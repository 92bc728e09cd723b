//! A scale with ticks at round numbers.

/// About how many steps an axis has.
const STEPS: f64 = 6.0;

/// A logarithmic axis covers at least this ratio, with at most this many values.
const MIN_LOG_RATIO: f64 = 8.0;
const MAX_LOG_TICKS: usize = 12;

pub struct Axis {
    low: f64,
    high: f64,
    step: f64,
    pixels: (f64, f64),
    /// Where the ticks are, if the scale is logarithmic.
    log_ticks: Vec<f64>,
}

impl Axis {
    /// Runs from the least finite value, at `pixels.0`, to the greatest.
    pub fn spanning(values: impl IntoIterator<Item = f64>, pixels: (f64, f64)) -> Self {
        let finite = values.into_iter().filter(|value| value.is_finite());
        let extremes = finite.map(|value| (value, value)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
        let (low, mut high) = extremes.unwrap_or_default();
        if high - low <= high.abs() * 1e-9 {
            high = low + 1.0;
        }
        let rough = (high - low) / STEPS;
        let decade = 10f64.powf(rough.log10().floor());
        let step = [1.0, 2.0, 5.0].into_iter().find(|round| round * decade >= rough).unwrap_or(10.0) * decade;
        Self { low, high, step, pixels, log_ticks: Vec::new() }
    }

    /// For the values of a parameter: logarithmic, with a tick at each, if that spaces them more evenly.
    pub fn of_parameter(mut values: Vec<f64>, pixels: (f64, f64)) -> Self {
        values.retain(|value| value.is_finite());
        values.sort_by(f64::total_cmp);
        values.dedup();
        let linear = Self::spanning(values.iter().copied(), pixels);
        if linear.low <= 0.0
            || linear.high < MIN_LOG_RATIO * linear.low
            || !(3..=MAX_LOG_TICKS).contains(&values.len())
        {
            return linear;
        }
        let logarithmic = Self { log_ticks: values.clone(), ..linear };
        let closest = |axis: &Self| {
            values
                .windows(2)
                .map(|pair| (axis.pixel(pair[1]) - axis.pixel(pair[0])).abs())
                .fold(f64::MAX, f64::min)
        };
        if closest(&logarithmic) > closest(&linear) { logarithmic } else { linear }
    }

    pub fn is_logarithmic(&self) -> bool {
        !self.log_ticks.is_empty()
    }

    /// Widened to begin and end on a tick.
    pub fn rounded(self) -> Self {
        let (low, high) = ((self.low / self.step).floor(), (self.high / self.step).ceil());
        Self { low: low * self.step, high: high * self.step, ..self }
    }

    pub fn pixel(&self, value: f64) -> f64 {
        let [value, low, high] =
            [value, self.low, self.high].map(|it| if self.is_logarithmic() { it.ln() } else { it });
        let along = ((value - low) / (high - low)).clamp(0.0, 1.0);
        self.pixels.0 + along * (self.pixels.1 - self.pixels.0)
    }

    /// Each tick's pixel and label.
    pub fn ticks(&self) -> Vec<(f64, String)> {
        if self.is_logarithmic() {
            return self.log_ticks.iter().map(|value| (self.pixel(*value), value.to_string())).collect();
        }
        let (first, last) = ((self.low / self.step - 1e-6).ceil(), (self.high / self.step + 1e-6).floor());
        let values = (first as i64..=last as i64).map(|tick| tick as f64 * self.step);
        values.map(|value| (self.pixel(value), format!("{value:.*}", self.decimals()))).collect()
    }

    /// The decimal places needed to tell one tick from the next.
    pub fn decimals(&self) -> usize {
        (-self.step.log10() - 1e-6).ceil().max(0.0) as usize
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ticks_are_round_and_cover_the_values() {
        let labels = |values: [f64; 2]| -> Vec<String> {
            Axis::spanning(values, (0.0, 1.0)).rounded().ticks().into_iter().map(|(_, label)| label).collect()
        };
        assert_eq!(labels([23.4, 41.2]), ["20", "25", "30", "35", "40", "45"]);
        assert_eq!(labels([0.961, 0.994]), ["0.96", "0.97", "0.98", "0.99", "1.00"]);
    }

    #[test]
    fn a_parameter_is_on_a_log_scale_only_where_that_spreads_its_values() {
        let axis = |values: &[f64]| Axis::of_parameter(values.to_vec(), (0.0, 100.0));
        assert_eq!(axis(&[10.0, 1000.0, 100.0]).pixel(100.0).round(), 50.0);
        for values in [&[100.0, 500.0, 900.0][..], &[0.0, 10.0, 100.0], &[10.0, 1000.0]] {
            assert!(!axis(values).is_logarithmic(), "{values:?}");
        }
    }
}
