//! Prometheus's text format, version 0.0.4.

use std::collections::BTreeMap;
use std::fmt;

pub const CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

/// Samples, gathered by metric as the format demands.
#[derive(Default)]
pub struct Exposition(BTreeMap<&'static str, Family>);

struct Family {
    help: &'static str,
    by_labels: BTreeMap<String, f64>,
}

/// Adds samples that share their labels.
pub struct Labelled<'a> {
    exposition: &'a mut Exposition,
    labels: String,
}

impl Exposition {
    pub fn with(&mut self, labels: &[(&str, &str)]) -> Labelled<'_> {
        let escape = |value: &str| value.replace('\\', r"\\").replace('"', r#"\""#).replace('\n', r"\n");
        let pairs: Vec<String> =
            labels.iter().map(|(name, value)| format!("{name}=\"{}\"", escape(value))).collect();
        let labels = if pairs.is_empty() { String::new() } else { format!("{{{}}}", pairs.join(",")) };
        Labelled { exposition: self, labels }
    }
}

impl Labelled<'_> {
    /// Adds a sample of `hopcast_NAME`, unless there is no value. A name that ends in `_total` is a counter.
    pub fn add(&mut self, name: &'static str, help: &'static str, value: impl Into<Option<f64>>) {
        if let Some(value) = value.into().filter(|value| value.is_finite()) {
            let family = self.exposition.0.entry(name).or_insert(Family { help, by_labels: BTreeMap::new() });
            family.by_labels.insert(self.labels.clone(), value);
        }
    }
}

impl fmt::Display for Exposition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (name, Family { help, by_labels }) in &self.0 {
            let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
            writeln!(f, "# HELP hopcast_{name} {help}\n# TYPE hopcast_{name} {kind}")?;
            by_labels.iter().try_for_each(|(labels, value)| writeln!(f, "hopcast_{name}{labels} {value}"))?;
        }
        Ok(())
    }
}
