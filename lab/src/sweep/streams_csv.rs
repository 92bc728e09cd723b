//! A sweep's streams, a row each.

use std::collections::BTreeSet;
use std::io::Write;

use super::RunRecord;
use crate::spreadsheet::as_text;

/// Writes a row for each receiver of each stream of each run.
pub fn write_streams_csv(runs: &[RunRecord], out: impl Write) -> csv::Result<()> {
    let streams = || runs.iter().flat_map(|run| run.streams.iter().map(move |stream| (&run.outcome, stream)));
    let names: BTreeSet<_> =
        streams().flat_map(|(_, stream)| stream.measures.keys()).map(String::as_str).collect();
    let keys = runs.iter().take(1).flat_map(|run| &run.outcome.values).map(|(key, _)| key.as_str());
    // An axis may be called `policy`, and a stream's own may differ from the next one's.
    let own = ["seed", "source", "stream", "viewer", "stream_policy"];
    let mut csv = csv::Writer::from_writer(out);
    csv.write_record(
        ["scenario"].into_iter().chain(keys).chain(own).chain(names.iter().copied()).map(as_text),
    )?;
    for (run, stream) in streams() {
        let (seed, values) = (run.seed.to_string(), run.values.iter().map(|(_, value)| value));
        let own = [&seed, &stream.source, &stream.name, &stream.to, &stream.policy];
        let labels = [&run.scenario].into_iter().chain(values).chain(own).map(|label| as_text(label));
        let numbers =
            names.iter().map(|name| stream.measures.get(*name).map(f64::to_string).unwrap_or_default());
        csv.write_record(labels.chain(numbers))?;
    }
    Ok(csv.flush()?)
}
