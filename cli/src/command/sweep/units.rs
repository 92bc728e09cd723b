//! What a measure or a scenario's key is called on a plot.

/// The units that the ends of names stand for.
const SUFFIXES: [(&str, &str); 9] = [
    ("_pct", "%"),
    ("_ms", "ms"),
    ("kbps", "kb/s"),
    ("mbps", "Mb/s"),
    ("_mps", "m/s"),
    ("_dbm", "dBm"),
    ("_db", "dB"),
    ("_mhz", "MHz"),
    ("_m", "m"),
];

/// The keys whose names leave their seconds unsaid.
const IN_SECONDS: [&str; 8] =
    ["seconds", "warm_up", "lead_in", "sender_lead", "from", "until", "at", "pause"];

/// The measures whose names do not read as words.
const TITLES: [(&str, &str); 12] = [
    ("psnr", "PSNR"),
    ("psnr_p5", "5th percentile of PSNR"),
    ("worst_stream_psnr", "PSNR of the worst stream"),
    ("ssim", "SSIM"),
    ("mos", "MOS, derived from PSNR"),
    ("spoiled_pct", "Frames spoiled"),
    ("skipped_pct", "Frames skipped"),
    ("transit_ms", "Transit time"),
    ("transit_p95_ms", "95th percentile of transit time"),
    ("control_pct", "Control airtime at the busiest radio"),
    ("traffic_kbps", "Cross traffic's throughput"),
    ("settled_pct", "Runs that began settled"),
];

pub fn is_psnr(name: &str) -> bool {
    name.contains("psnr")
}

/// Whether the fast mode only estimates it.
pub fn is_picture_score(name: &str) -> bool {
    is_psnr(name) || ["mos", "spoiled_pct", "longest_outage_ms"].contains(&name)
}

pub fn unit(name: &str) -> Option<&'static str> {
    match name.rsplit('.').next().unwrap_or(name) {
        last if is_psnr(last) => Some("dB"),
        last if IN_SECONDS.contains(&last) => Some("s"),
        last => SUFFIXES.iter().find(|(suffix, _)| last.ends_with(suffix)).map(|(_, unit)| *unit),
    }
}

/// A measure in words.
pub fn title(name: &str) -> String {
    if let Some((_, title)) = TITLES.iter().find(|(known, _)| *known == name) {
        return (*title).to_owned();
    }
    let stem = SUFFIXES.iter().find_map(|(suffix, _)| name.strip_suffix(suffix)).unwrap_or(name);
    let mut words = stem.replace('_', " ").trim().to_owned();
    words.get_mut(..1).into_iter().for_each(str::make_ascii_uppercase);
    words
}

/// A scenario's key, with its unit.
pub fn key_label(key: &str) -> String {
    let stem =
        SUFFIXES.iter().find_map(|(suffix, _)| key.strip_suffix(suffix).filter(|_| suffix.starts_with('_')));
    labelled(stem.unwrap_or(key), unit(key))
}

/// `text`, and then the unit if there is one.
pub fn labelled(text: &str, unit: Option<&str>) -> String {
    unit.map_or(text.to_owned(), |unit| format!("{text} ({unit})"))
}
