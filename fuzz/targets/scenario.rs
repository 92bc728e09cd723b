//! Scenario files, in any encoding.

#![no_main]

use hopcast_lab::input::decode_text;
use hopcast_lab::{ScenarioFile, Seed};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    // With no slash, a scenario can name no file outside the working directory.
    if let Ok(text) = decode_text("fuzz", data)
        && !text.contains(['/', '\\'])
        && let Err(error) = ScenarioFile::parse("fuzz", &text).and_then(|file| file.set_up(Seed(1)))
    {
        assert_eq!(error.to_string().lines().count(), 1, "{error}");
    }
});
