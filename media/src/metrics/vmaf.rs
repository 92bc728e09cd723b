//! VMAF, from Netflix's libvmaf.

#![allow(unsafe_code, reason = "libvmaf is a C library")]

use std::ffi::{CString, c_int};
use std::io;
use std::mem::MaybeUninit;
use std::ptr::{self, null_mut};

use vmaf_head_sys as sys;

use crate::error::ResultExt;
use crate::{Error, Picture, Result};

/// libvmaf halves a picture four times, and does not check that its filters still fit.
const MIN_SIDE: u32 = 64;

/// The AVX2 and AVX-512 code in vmaf-head-sys 0.2.0 is four times as fast, but wrong at some sizes: by 9 points at
/// 200×120.
const NO_SIMD: u64 = u32::MAX as u64;

const ACTION: &str = "score VMAF";

/// Scores a video's frames. Each score depends on the source's motion, so they are known only at the end.
pub struct Vmaf {
    context: *mut sys::VmafContext,
    model: *mut sys::VmafModel,
    frames: u32,
}

impl Vmaf {
    /// The default model of the `vmaf` tool and of FFmpeg's filter.
    pub const MODEL: &str = "vmaf_v0.6.1";

    /// Loads the model, which is built in.
    pub fn new() -> Result<Self> {
        let mut vmaf = Self { context: null_mut(), model: null_mut(), frames: 0 };
        // With no threads of its own, libvmaf queues no pictures.
        let configuration = sys::VmafConfiguration {
            log_level: sys::VmafLogLevel_VMAF_LOG_LEVEL_NONE,
            n_threads: 0,
            n_subsample: 1,
            cpumask: NO_SIMD,
            gpumask: 0,
        };
        let mut options = sys::VmafModelConfig { name: c"vmaf".as_ptr(), flags: 0 };
        let version = CString::new(Self::MODEL).or_cannot(ACTION)?;
        // SAFETY: every pointer outlives its call, and the last call gets what the first two made.
        unsafe {
            check(sys::vmaf_init(&mut vmaf.context, configuration))
                .inspect_err(|_| vmaf.context = null_mut())?;
            check(sys::vmaf_model_load(&mut vmaf.model, &mut options, version.as_ptr()))
                .inspect_err(|_| vmaf.model = null_mut())?;
            check(sys::vmaf_use_features_from_model(vmaf.context, vmaf.model))?;
        }
        Ok(vmaf)
    }

    /// Adds the next frame: the source's picture, and what was shown for it.
    pub fn add(&mut self, source: &Picture, shown: &Picture) -> Result<()> {
        let (width, height) = (source.width(), source.height());
        if width.min(height) < MIN_SIDE {
            return Err(Error::Unsupported(format!(
                "VMAF needs a reference of at least {MIN_SIDE}x{MIN_SIDE}, and this is {width}x{height}: leave out --vmaf"
            )));
        }
        let (mut source, mut shown) = (Luma::of(source)?, Luma::of(shown)?);
        // SAFETY: the context and pictures are valid. libvmaf checks that all pictures are of one size.
        check(unsafe { sys::vmaf_read_pictures(self.context, &mut source.0, &mut shown.0, self.frames) })?;
        self.frames += 1;
        Ok(())
    }

    /// Each frame's score, from 0 to 100.
    pub fn finish(self) -> Result<Vec<f64>> {
        // SAFETY: the context is valid, and null pictures are how it is flushed.
        check(unsafe { sys::vmaf_read_pictures(self.context, null_mut(), null_mut(), 0) })?;
        let score_of = |index| {
            let mut score = 0.0;
            // SAFETY: the context and model are valid.
            check(unsafe { sys::vmaf_score_at_index(self.context, self.model, &mut score, index) })?;
            Ok(score)
        };
        (0..self.frames).map(score_of).collect()
    }
}

impl Drop for Vmaf {
    fn drop(&mut self) {
        // SAFETY: each is valid and not used again, or is null, which both calls ignore.
        unsafe {
            sys::vmaf_close(self.context);
            sys::vmaf_model_destroy(self.model);
        }
    }
}

/// A picture in libvmaf's memory. The model reads only luma.
struct Luma(sys::VmafPicture);

impl Luma {
    fn of(picture: &Picture) -> Result<Self> {
        let (format, mut made) = (sys::VmafPixelFormat_VMAF_PIX_FMT_YUV400P, MaybeUninit::uninit());
        // SAFETY: on success every field is set, and the plane has `height` rows of `stride` ≥ `width` bytes.
        unsafe {
            check(sys::vmaf_picture_alloc(made.as_mut_ptr(), format, 8, picture.width(), picture.height()))?;
            let made = made.assume_init();
            for (y, row) in picture.planes()[0].rows().enumerate() {
                let target = made.data[0].cast::<u8>().offset(y as isize * made.stride[0]);
                ptr::copy_nonoverlapping(row.as_ptr(), target, row.len());
            }
            Ok(Self(made))
        }
    }
}

impl Drop for Luma {
    fn drop(&mut self) {
        // SAFETY: the picture is valid, or libvmaf has released and zeroed it, and then this does nothing.
        unsafe { sys::vmaf_picture_unref(&mut self.0) };
    }
}

/// libvmaf returns a negated `errno`.
fn check(status: c_int) -> Result<()> {
    match status {
        0 => Ok(()),
        _ => Err(Error::failed(ACTION, io::Error::from_raw_os_error(-status))),
    }
}
