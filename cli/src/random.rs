//! Random numbers from the kernel.

use ring::rand::{SystemRandom, generate};

/// A number that no earlier run is likely to have drawn.
pub fn random_u32() -> u32 {
    u32::from_ne_bytes(random())
}

pub fn random<const N: usize>() -> [u8; N] {
    generate(&SystemRandom::new()).expect("the kernel gives random numbers").expose()
}
