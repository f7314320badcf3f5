//! Which instruction set to use.

use std::fmt;
use std::str::FromStr;
use std::sync::OnceLock;

const CAP_VARIABLE: &str = "FUSELANE_SIMD";

/// An instruction set. A CPU has its own and the lesser ones of its architecture.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Level {
    /// Portable code, for any CPU.
    Scalar,
    /// The vectors of every ARM64 CPU.
    Neon,
    /// AVX2, with BMI1, BMI2, FMA, LZCNT and POPCNT.
    Avx2,
    /// AVX-512 F, BW, DQ and VL.
    Avx512,
}

impl Level {
    /// Every level, in ascending order.
    pub const ALL: [Level; 4] = [Level::Scalar, Level::Neon, Level::Avx2, Level::Avx512];

    /// The best level that this CPU runs.
    pub fn detected() -> Level {
        static DETECTED: OnceLock<Level> = OnceLock::new();
        *DETECTED.get_or_init(detect)
    }

    /// The detected level, capped by the environment variable `FUSELANE_SIMD` unless it is empty.
    pub fn current() -> Result<Level, ParseLevelError> {
        let cap = std::env::var_os(CAP_VARIABLE).unwrap_or_default();
        Level::detected().capped_by(&cap.to_string_lossy())
    }

    /// What [`Level::current`] first gave, for code that has no way to report a bad cap.
    pub fn usual() -> Level {
        static USUAL: OnceLock<Level> = OnceLock::new();
        *USUAL.get_or_init(|| Level::current().unwrap_or(Level::detected()))
    }

    /// The levels that this CPU runs, in ascending order.
    pub fn supported() -> impl Iterator<Item = Level> {
        Level::ALL.into_iter().filter(|level| Level::detected().at_most(*level) == *level)
    }

    /// The best level of this one's architecture that is not above `cap`.
    pub fn at_most(self, cap: Level) -> Level {
        if cap == Level::Neon && self != cap { Level::Scalar } else { self.min(cap) }
    }

    /// The name that `FUSELANE_SIMD` takes.
    pub fn name(self) -> &'static str {
        match self {
            Level::Scalar => "scalar",
            Level::Neon => "neon",
            Level::Avx2 => "avx2",
            Level::Avx512 => "avx512",
        }
    }

    fn capped_by(self, cap: &str) -> Result<Level, ParseLevelError> {
        if cap.is_empty() {
            return Ok(self);
        }
        match cap.parse() {
            Ok(cap) => Ok(self.at_most(cap)),
            Err(error) => Err(ParseLevelError { from_environment: true, ..error }),
        }
    }
}

#[cfg(target_arch = "x86_64")]
fn detect() -> Level {
    macro_rules! has {
        ($($feature:tt),*) => { $(std::arch::is_x86_feature_detected!($feature))&&* };
    }
    if !has!("avx2", "bmi1", "bmi2", "fma", "lzcnt", "popcnt") {
        Level::Scalar
    } else if !has!("avx512f", "avx512bw", "avx512dq", "avx512vl") {
        Level::Avx2
    } else {
        Level::Avx512
    }
}

#[cfg(not(target_arch = "x86_64"))]
fn detect() -> Level {
    if cfg!(target_arch = "aarch64") { Level::Neon } else { Level::Scalar }
}

impl fmt::Display for Level {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Level {
    type Err = ParseLevelError;

    fn from_str(text: &str) -> Result<Level, ParseLevelError> {
        Level::ALL
            .into_iter()
            .find(|level| level.name().eq_ignore_ascii_case(text.trim()))
            .ok_or_else(|| ParseLevelError { text: text.to_owned(), from_environment: false })
    }
}

/// A text that names no [`Level`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ParseLevelError {
    text: String,
    from_environment: bool,
}

impl fmt::Display for ParseLevelError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "unknown instruction set {:?}", self.text)?;
        if self.from_environment {
            write!(f, " in {CAP_VARIABLE}")?;
        }
        f.write_str(": use scalar, neon, avx2 or avx512")
    }
}

impl std::error::Error for ParseLevelError {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cap_lowers_and_never_raises() {
        assert_eq!(Level::Avx512.capped_by("AVX2"), Ok(Level::Avx2));
        assert_eq!(Level::Scalar.capped_by("avx512"), Ok(Level::Scalar));
        assert_eq!(Level::Avx2.capped_by("neon"), Ok(Level::Scalar));
        assert_eq!(Level::Neon.capped_by("avx2"), Ok(Level::Neon));
        assert_eq!(Level::Avx2.capped_by(""), Ok(Level::Avx2));
    }

    #[test]
    fn a_bad_cap_names_the_variable_and_the_choices() {
        assert_eq!(
            Level::Avx2.capped_by("sse").unwrap_err().to_string(),
            "unknown instruction set \"sse\" in FUSELANE_SIMD: use scalar, neon, avx2 or avx512"
        );
    }
}
