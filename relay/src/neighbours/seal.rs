//! Authenticates hellos, and sets challenges that can be checked without remembering them.

use std::time::Duration;

use bytes::Bytes;
use hopcast_common::radio::Path;
use hopcast_common::wire::{self, Hello, Wire, Writer};
use hopcast_common::{Instant, secs};
use ring::hmac;
use subtle::ConstantTimeEq;

use crate::MeshKey;

/// Every QUIC packet has bit 0x40 of its first byte set, and this has not.
const MARK: u8 = 0x2a;
const TAG_BYTES: usize = 16;

/// A challenge is good for between one and two of these.
const CHALLENGE_PERIOD: Duration = secs(4);

pub(super) struct Seal {
    mesh: hmac::Key,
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
    datagram.first() == Some(&MARK)
}

impl Seal {
    pub fn new(key: &MeshKey, private: [u8; 32]) -> Self {
        let key_of = |secret: [u8; 32]| hmac::Key::new(hmac::HMAC_SHA256, &secret);
        Self { mesh: key_of(key.derive("hello")), private: key_of(private) }
    }

    pub fn close(&self, hello: &Hello) -> Bytes {
        let mut out = Writer::default();
        out.u8(MARK).u8(wire::VERSION).put(hello);
        let tag = hmac::sign(&self.mesh, &out.0);
        out.bytes(&tag.as_ref()[..TAG_BYTES]);
        out.finish()
    }

    pub fn open(&self, mut datagram: Bytes) -> Result<Hello, Refusal> {
        let sealed = datagram.len().checked_sub(TAG_BYTES).filter(|&len| len > 2).ok_or(Refusal::Garbage)?;
        let tag = datagram.split_off(sealed);
        let genuine = bool::from(hmac::sign(&self.mesh, &datagram).as_ref()[..TAG_BYTES].ct_eq(&tag));
        match (genuine, datagram[1], Hello::decode(datagram.slice(2..))) {
            (true, wire::VERSION, Ok(hello)) => Ok(hello),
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

    fn seal(key: u8) -> Seal {
        Seal::new(&MeshKey::from_bytes([key; 32]), [9; 32])
    }

    #[test]
    fn only_the_same_key_opens_an_unaltered_hello() {
        let hello = Hello { counter: 5, ..Hello::default() };
        let sealed = seal(1).close(&hello);
        assert_eq!(seal(1).open(sealed.clone()), Ok(hello));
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
