//! Run-time choice of vector instructions for the baselines.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Level {
    #[cfg(target_arch = "x86_64")]
    Avx512,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    Plain,
}

/// An instruction set that this CPU is known to have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Simd(Level);

impl Simd {
    /// The widest one.
    pub fn detect() -> Self {
        #[cfg(target_arch = "x86_64")]
        if Self::avx2().is_some() && is_x86_feature_detected!("avx512f") {
            return Self(Level::Avx512);
        }
        Self::avx2().unwrap_or(Self(Level::Plain))
    }

    pub fn avx2() -> Option<Self> {
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2") && is_x86_feature_detected!("popcnt") {
            return Some(Self(Level::Avx2));
        }
        None
    }

    /// Compiles `work` once for each instruction set, and runs the copy for this one. The closure and all that it calls
    /// must be inlined to benefit; its `Level` is then a constant.
    #[inline(always)]
    pub(super) fn run<T>(self, work: impl FnOnce(Level) -> T) -> T {
        #[cfg(target_arch = "x86_64")]
        #[target_feature(enable = "avx512f,popcnt")]
        fn avx512<T>(work: impl FnOnce(Level) -> T) -> T {
            work(Level::Avx512)
        }
        #[cfg(target_arch = "x86_64")]
        #[target_feature(enable = "avx2,popcnt")]
        fn avx2<T>(work: impl FnOnce(Level) -> T) -> T {
            work(Level::Avx2)
        }
        match self.0 {
            // SAFETY: a `Simd` of this level is made only after its features are detected.
            #[cfg(target_arch = "x86_64")]
            Level::Avx512 => unsafe { avx512(work) },
            // SAFETY: likewise.
            #[cfg(target_arch = "x86_64")]
            Level::Avx2 => unsafe { avx2(work) },
            Level::Plain => work(Level::Plain),
        }
    }
}
