//! Authenticates hellos, and sets challenges that can be checked without remembering them.

use std::time::Duration;

use bytes::Bytes;
use hopcast_common::radio::Path;
use hopcast_common::wire::{self, Hello, Wire, Writer};
use hopcast_common::{Instant, secs};
use ring::hmac;
use smallvec::SmallVec;
use subtle::ConstantTimeEq;

use crate::Keyring;
use crate::key::KeyId;

/// A hello's first byte, if it has one tag and if it has two. Every QUIC packet has bit 0x40 set, and these have not.
const MARKS: [u8; Keyring::MAX_KEYS] = [0x2a, 0x2b];
const TAG_BYTES: usize = 16;

/// A challenge is good for between one and two of these.
const CHALLENGE_PERIOD: Duration = secs(4);

/// The keys that two nodes both hold, in order.
pub(crate) type SharedKeys = SmallVec<[KeyId; Keyring::MAX_KEYS]>;

pub(super) struct Seal {
    mesh: Vec<(KeyId, hmac::Key)>,
    private: hmac::Key,
}

/// Why a datagram that looks like a hello is not one of ours.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Refusal {
    Key,
    Version(u8),
    Garbage,
}

/// Whom a challenge is for. It names the instance that the answer would displace, so that it works only once.
pub(super) struct Claim {
    pub path: Path,
    pub instance: u64,
    pub displaces: Option<u64>,
}

pub(crate) fn is_hello(datagram: &[u8]) -> bool {
    datagram.first().is_some_and(|first| MARKS.contains(first))
}

fn key_of(secret: [u8; 32]) -> hmac::Key {
    hmac::Key::new(hmac::HMAC_SHA256, &secret)
}

impl Seal {
    pub fn new(keys: &Keyring, private: [u8; 32]) -> Self {
        let mut seal = Self { mesh: Vec::new(), private: key_of(private) };
        seal.set_keys(keys);
        seal
    }

    pub fn set_keys(&mut self, keys: &Keyring) {
        self.mesh = keys.keys().iter().map(|key| (key.id(), key_of(key.derive("hello")))).collect();
    }

    pub fn holds(&self, key: KeyId) -> bool {
        self.mesh.iter().any(|&(id, _)| id == key)
    }

    /// Gives it a tag for each key.
    pub fn close(&self, hello: &Hello) -> Bytes {
        let mut out = Writer::default();
        out.u8(MARKS[self.mesh.len() - 1]).u8(wire::VERSION).put(hello);
        let sealed = out.0.len();
        for (_, key) in &self.mesh {
            let tag = hmac::sign(key, &out.0[..sealed]);
            out.bytes(&tag.as_ref()[..TAG_BYTES]);
        }
        out.finish()
    }

    /// Also gives the keys, at least one, that its sender has shown.
    pub fn open(&self, mut datagram: Bytes) -> Result<(Hello, SharedKeys), Refusal> {
        let count =
            1 + MARKS.iter().position(|mark| datagram.first() == Some(mark)).ok_or(Refusal::Garbage)?;
        let sealed = datagram.len().checked_sub(count * TAG_BYTES).filter(|&len| len > 2);
        let tags = datagram.split_off(sealed.ok_or(Refusal::Garbage)?);
        let is_shown = |key| {
            let expected = hmac::sign(key, &datagram);
            tags.chunks(TAG_BYTES).any(|tag| expected.as_ref()[..TAG_BYTES].ct_eq(tag).into())
        };
        let shared: SharedKeys =
            self.mesh.iter().filter(|(_, key)| is_shown(key)).map(|&(id, _)| id).collect();
        match (!shared.is_empty(), datagram[1], Hello::decode(datagram.slice(2..))) {
            (true, wire::VERSION, Ok(hello)) => Ok((hello, shared)),
            (true, version, _) if version != wire::VERSION => Err(Refusal::Version(version)),
            (false, wire::VERSION, Ok(_)) => Err(Refusal::Key),
            _ => Err(Refusal::Garbage),
        }
    }

    pub fn challenge(&self, now: Instant, claim: &Claim) -> u64 {
        let period = now.as_micros().div_euclid(CHALLENGE_PERIOD.as_micros() as i64);
        let Claim { path, instance, displaces } = claim;
        let tag = hmac::sign(
            &self.private,
            format!("{period} {} {instance} {displaces:?}", path.remote).as_bytes(),
        );
        u64::from_be_bytes(std::array::from_fn(|n| tag.as_ref()[n]))
    }

    pub fn is_answer(&self, now: Instant, claim: &Claim, answer: u64) -> bool {
        [now, now - CHALLENGE_PERIOD].into_iter().any(|set| self.challenge(set, claim).ct_eq(&answer).into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::MeshKey;

    fn seal(key: u8) -> Seal {
        Seal::new(&MeshKey::from_bytes([key; 32]).into(), [9; 32])
    }

    #[test]
    fn only_the_same_key_opens_an_unaltered_hello() {
        let hello = Hello { counter: 5, ..Hello::default() };
        let sealed = seal(1).close(&hello);
        assert_eq!(seal(1).open(sealed.clone()).unwrap().0, hello);
        assert_eq!(seal(2).open(sealed.clone()), Err(Refusal::Key));
        for at in 0..sealed.len() {
            let mut altered = sealed.to_vec();
            altered[at] ^= 1;
            assert!(seal(1).open(altered.into()).is_err(), "byte {at}");
        }
    }

    #[test]
    fn an_answer_goes_stale_and_works_only_once() {
        let path = Path { interface: None, remote: "127.0.0.1:1".parse().unwrap() };
        let claim = Claim { path, instance: 7, displaces: None };
        let answer = seal(1).challenge(Instant::ZERO, &claim);
        assert!(seal(1).is_answer(Instant::ZERO + secs(5), &claim, answer));
        assert!(!seal(1).is_answer(Instant::ZERO + secs(9), &claim, answer));
        assert!(!seal(1).is_answer(Instant::ZERO, &Claim { displaces: Some(8), ..claim }, answer));
    }
}
