//! The sender's and the receiver's dumps: one line for each packet.

use std::fmt;

use super::text::{self, BadLine, Line};

/// One packet leaving or arriving.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct DumpLine {
    /// When, in seconds.
    pub time_s: f64,
    /// What tells it from the others, in both dumps.
    pub id: u64,
    /// Its UDP payload.
    pub bytes: usize,
}

impl fmt::Display for DumpLine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:<18.6} id {:<12} udp {}", self.time_s, self.id, self.bytes)
    }
}

/// Reads a dump from a simulator, or from `tcpdump -n -tt -v`. Packets marked as lost are left out.
pub fn parse_dump(text: &str) -> Result<Vec<DumpLine>, BadLine> {
    let mut packets = Vec::new();
    let mut lines = text::lines(text).peekable();
    while let Some(line) = lines.next() {
        let time_s = time(line);
        let mut words: Vec<&str> = line.words().collect();
        // tcpdump puts the UDP header on a line of its own.
        words.extend(
            lines
                .next_if(|next| next.words().any(|word| word == ">") && time(*next).is_none())
                .into_iter()
                .flat_map(Line::words),
        );
        let bytes = ["udp", "udp/rtp", "length"].iter().find_map(|key| number_after(&words, key));
        let (Some(time_s), Some(id), Some(bytes)) = (time_s, number_after(&words, "id"), bytes) else {
            return Err(line.is_not("`SECONDS id NUMBER udp BYTES`, or the output of `tcpdump -n -tt -v`"));
        };
        if number_after(&words, "lost").unwrap_or(0) == 0 {
            packets.push(DumpLine { time_s, id, bytes: bytes.min(u32::MAX.into()) as usize });
        }
    }
    Ok(packets)
}

fn time(line: Line<'_>) -> Option<f64> {
    text::seconds(line.words().next()?)
}

/// Of several, the last: tcpdump gives the IP length before the UDP length.
fn number_after(words: &[&str], key: &str) -> Option<u64> {
    words
        .windows(2)
        .rev()
        .filter(|pair| pair[0].eq_ignore_ascii_case(key))
        .find_map(|pair| pair[1].parse().ok())
}

#[cfg(test)]
mod tests {
    use super::*;

    const PACKET: DumpLine = DumpLine { time_s: 2.1009, id: 7, bytes: 1024 };

    #[test]
    fn a_packet_is_read_in_every_form() {
        let forms = [
            &PACKET.to_string(),
            "2.1009             id 7            udp 1024\n",
            "2,1009\tid\t7\tudp\t1024\n2.2 id 8 udp 90 lost 1",
            "2.100900 IP (tos 0x0, ttl 64, id 7, offset 0, flags [DF], proto UDP (17), length 1052)\n    \
             10.0.0.1.5000 > 10.0.0.2.12346: UDP, length 1024\n",
        ];
        for form in forms {
            assert_eq!(parse_dump(form).unwrap(), [PACKET], "{form}");
        }
    }

    #[test]
    fn a_line_cut_short_is_refused() {
        let error = parse_dump("2.1 id 1 udp 90\n2.2 id 2").unwrap_err().to_string();
        assert!(error.starts_with("line 2: expected `SECONDS id"), "{error}");
    }
}
