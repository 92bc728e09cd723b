//! The secret that admits an HTTP client from beyond loopback. It has no `Debug` or `Display`, to keep it out of logs.

use std::fs::File;
use std::io::Read;
use std::ops::RangeInclusive;
use std::path::Path;

use hopcast_common::text;
use hopcast_relay::MeshKey;
use ring::hmac;

use crate::error::{Error, ErrorKind, Result};
use crate::key_file;
use crate::random::random;

/// Nothing limits how fast a client may guess, so a token must be too long for that.
const LENGTHS: RangeInclusive<usize> = 16..=256;

const MAX_FILE_BYTES: u64 = 4096;

#[derive(Clone)]
pub struct Token(String);

impl Token {
    /// No error shows the file's content.
    pub fn read(path: &Path) -> Result<Self> {
        let refuse = |fault: String| {
            let advice = "make one with `head -c 18 /dev/urandom | base64`";
            Error::new(
                ErrorKind::Key,
                format!("cannot take a token from {}: {fault}; {advice}", path.display()),
            )
        };
        let mut bytes = Vec::new();
        File::open(path)
            .and_then(|file| file.take(MAX_FILE_BYTES).read_to_end(&mut bytes))
            .map_err(|error| refuse(error.to_string()))?;
        Self::parse(&bytes).map_err(refuse).inspect(|_| key_file::check_privacy(path, "token"))
    }

    fn parse(bytes: &[u8]) -> Result<Self, String> {
        let text = text::decode(bytes).map_err(|_| "it is not UTF-8 or UTF-16 text")?;
        let lines = text.lines().map(|line| line.trim().trim_matches(key_file::PASTED_MARKS).trim());
        let lines = Vec::from_iter(lines.filter(|line| !line.is_empty() && !line.starts_with('#')));
        match lines[..] {
            [token] if token.parse::<MeshKey>().is_ok() => {
                Err("it is a mesh key, which must not cross HTTP unencrypted".into())
            }
            [token] if LENGTHS.contains(&token.len()) && token.bytes().all(|it| it.is_ascii_graphic()) => {
                Ok(Self(token.into()))
            }
            _ => Err(format!(
                "it must hold one word of {} to {} ASCII characters",
                LENGTHS.start(),
                LENGTHS.end()
            )),
        }
    }

    /// Takes the same time wherever the two differ, as `hmac::verify` does.
    pub fn matches(&self, offered: &[u8]) -> bool {
        let key = hmac::Key::new(hmac::HMAC_SHA256, &random::<32>());
        hmac::verify(&key, offered, hmac::sign(&key, self.0.as_bytes()).as_ref()).is_ok()
    }

    /// The value of the `Authorization` header.
    pub fn bearer(&self) -> String {
        format!("Bearer {}", self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TOKEN: &str = "b3#Qk+0aZ/7hTn2LxW9e";

    #[test]
    fn a_token_is_read_as_people_save_it_and_only_it_matches() {
        let utf16 = format!("\u{feff}{TOKEN}\r\n").encode_utf16().flat_map(u16::to_le_bytes).collect();
        let pasted = format!("\u{feff}# the base's\r\n\r\n “{TOKEN}”\u{a0}\r\n").into_bytes();
        for saved in [TOKEN.into(), utf16, pasted] {
            let token = Token::parse(&saved).unwrap();
            assert!(token.matches(TOKEN.as_bytes()));
            assert!(["", &TOKEN[..19], &format!("{TOKEN}e")].iter().all(|it| !token.matches(it.as_bytes())));
        }
    }

    #[test]
    fn a_weak_token_and_a_mesh_key_are_refused_unquoted() {
        let key = MeshKey::generate().to_text();
        for bad in ["", "secret", "two words, each long enough", &format!("{TOKEN}\n{TOKEN}"), &key] {
            let fault = Token::parse(bad.as_bytes()).err().unwrap();
            assert!(bad.is_empty() || !fault.contains(bad), "{fault}");
        }
    }
}
