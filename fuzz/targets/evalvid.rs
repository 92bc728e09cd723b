//! EvalVid's sender trace and its two dumps, with a `|` between each and the next.

#![no_main]

use std::time::Duration;

use hopcast_media::evalvid::{Delivery, Losses, delay_file, parse_dump, parse_trace, rate_file};

libfuzzer_sys::fuzz_target!(|text: &str| {
    let mut files = text.split('|');
    let mut next = || files.next().unwrap_or_default();
    if let (Ok(trace), Ok(sent), Ok(received)) = (parse_trace(next()), parse_dump(next()), parse_dump(next()))
        && let Ok(mut delivery) = Delivery::new(&trace, &sent, &received)
    {
        delivery.discard_later_than(Duration::from_secs(1));
        let packets = delivery.packets();
        Losses::among(&packets).file();
        delay_file(&delivery.whole_frames());
        rate_file(&packets, |packet| packet.arrived_s);
    }
});
