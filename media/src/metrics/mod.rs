//! How close one picture is to another, and what that means to a viewer.

mod fidelity;
mod freeze;
mod mos;
mod psnr;
#[cfg(feature = "vmaf")]
mod vmaf;
mod worst;

pub use fidelity::Fidelity;
pub use freeze::{Freeze, is_freeze};
pub use mos::{MIV_WINDOW, grade_shares, miv, mos};
pub(crate) use psnr::sampled_mse;
pub use psnr::{IDENTICAL_PSNR, luma_mse, psnr};
#[cfg(feature = "vmaf")]
#[doc(hidden)]
pub use vmaf::Vmaf;
pub use worst::{WorstFrame, WorstFrames};
