//! CSV link tables, NetJSON graphs, Mahimahi traces and mobility files.

#![no_main]

use std::io::Write;

use hopcast_lab::{ScenarioFile, Seed};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(data).unwrap();
    let path = file.path().display();
    let trace = format!("links = [{{ ends = 'a-b', trace = '{path}' }}]");
    for text in [format!("import = '{path}'"), trace, format!("mobility = '{path}'")] {
        if let Err(error) = ScenarioFile::parse("fuzz", &text).unwrap().set_up(Seed(1)) {
            assert_eq!(error.to_string().lines().count(), 1, "{error}");
        }
    }
});
