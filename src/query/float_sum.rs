//! A sum of floats that is rounded once, at the end. It therefore does not depend on their order, which
//! merges and plans change. The crate `xsum` does the same, but is too young to rest a promise on.

/// The bits that each digit stands for.
const DIGIT: usize = 32;

/// Enough for the 2,046 exponents, a mantissa above the highest, and the carries of 2^64 addends.
const DIGITS: usize = 68;

const MANTISSA: u32 = f64::MANTISSA_DIGITS - 1;

/// A whole multiple of the least float, 2^-1074.
pub(super) struct FloatSum {
    /// The least first. Each has room for 2^42 addends, so carries wait for the end.
    digits: [i128; DIGITS],
    /// The sum of the infinities and NaNs.
    beyond: f64,
}

impl Default for FloatSum {
    fn default() -> Self {
        Self { digits: [0; DIGITS], beyond: 0.0 }
    }
}

impl FloatSum {
    #[inline]
    pub(super) fn add(&mut self, addend: f64) {
        if !addend.is_finite() {
            self.beyond += addend;
            return;
        }
        let bits = addend.abs().to_bits();
        let shift = (bits >> MANTISSA).saturating_sub(1);
        // This leaves the implied 1 of a normal number in place of its exponent.
        let mantissa = bits - (shift << MANTISSA);
        let size = i128::from(mantissa) << (shift as usize % DIGIT);
        self.digits[shift as usize / DIGIT] += if addend < 0.0 { -size } else { size };
    }

    /// The nearest float.
    pub(super) fn rounded(&self) -> f64 {
        if self.beyond != 0.0 {
            return self.beyond;
        }
        let (digits, sign) = match self.carried(1) {
            Some(digits) => (digits, 1.0),
            None => (self.carried(-1).unwrap_or([0; DIGITS]), -1.0),
        };
        // The highest three digits have more bits than a float. Any below only break a tie.
        let lowest = digits.iter().rposition(|&digit| digit != 0).unwrap_or(0).saturating_sub(2);
        let high = digits[lowest..lowest + 3].iter().rev();
        let high = high.fold(0, |high, &digit| high << DIGIT | u128::from(digit));
        let rest = u128::from(digits[..lowest].iter().any(|&digit| digit != 0));
        // In two steps, since the whole power of two need not be a float itself.
        let half = (lowest * DIGIT / 2) as u64;
        let scale = f64::from_bits((1023 + half - 1074 / 2) << MANTISSA);
        sign * (high | rest) as f64 * scale * scale
    }

    /// The digits of the sum times `sign`, unless that is negative.
    fn carried(&self, sign: i128) -> Option<[u32; DIGITS]> {
        let mut carry = 0;
        let digits = self.digits.map(|digit| {
            let sum = carry + sign * digit;
            carry = sum >> DIGIT;
            sum as u32
        });
        (carry == 0).then_some(digits)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sum(addends: &[f64]) -> f64 {
        let mut sum = FloatSum::default();
        addends.iter().for_each(|&addend| sum.add(addend));
        sum.rounded()
    }

    #[test]
    fn two_floats_add_up_as_the_hardware_adds_them_whatever_cancels_between() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..100_000 {
            let a = [rng.u64(..), rng.u64(..) >> rng.u32(..64), f64::MAX.to_bits()][rng.usize(..3)];
            let b = a ^ rng.u64(..) >> rng.u32(..64) ^ rng.u64(..2) << 63;
            let [a, b, c] = [a, b, rng.u64(..) & !(1 << 52)].map(f64::from_bits);
            let got = sum(&[c, a, b, -c]);
            assert!(
                got == a + b || got.is_nan() && (a + b).is_nan(),
                "{a:e} + {b:e} is not {got:e}"
            );
        }
    }

    #[test]
    fn a_tiny_addend_breaks_a_tie() {
        assert_eq!(sum(&[1.0, f64::EPSILON / 2.0]), 1.0);
        assert_eq!(sum(&[1.0, f64::EPSILON / 2.0, 1e-300]), 1.0 + f64::EPSILON);
    }

    #[test]
    fn infinities_and_no_addends_give_what_addition_gives() {
        assert_eq!(sum(&[]).to_bits(), 0);
        assert_eq!(sum(&[1.0, f64::NEG_INFINITY]), f64::NEG_INFINITY);
        assert!(sum(&[f64::INFINITY, f64::NEG_INFINITY]).is_nan());
    }
}
