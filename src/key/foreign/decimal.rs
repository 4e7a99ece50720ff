//! `rust_decimal::Decimal`, as its whole part and its fraction in units of 10^-28.
//!
//! Both have the sign of the number, so they sort as it does. The scale is not stored: 1.50 and 1.5 are
//! equal, and so must be one key.

use rust_decimal::Decimal;

use super::stored_as;

/// The most digits after the point.
const DIGITS: u32 = 28;

stored_as!("Decimal", Decimal as (i128, i128), split, join, parsed by parse);

fn parse(text: &str) -> Option<Decimal> {
    // With an exponent, the digits before it would be rounded.
    let digits = Decimal::from_str_exact(text.split(['e', 'E']).next()?).ok()?;
    if text.contains(['e', 'E']) { Decimal::from_scientific(text).ok() } else { Some(digits) }
}

fn split(number: Decimal) -> (i128, i128) {
    // `rescale` can leave a scale of up to 56. All the digits that it adds are zeros.
    let scale = number.scale().min(DIGITS);
    let padding = 10_i128.saturating_pow(number.scale() - scale);
    let (mantissa, one) = (number.mantissa() / padding, 10_i128.pow(scale));
    (mantissa / one, mantissa % one * 10_i128.pow(DIGITS - scale))
}

/// The number with the least scale, which is the only one whose mantissa is sure to fit.
fn join((whole, mut fraction): (i128, i128)) -> Option<Decimal> {
    let mut scale = DIGITS;
    for zeros in [16, 8, 4, 2, 1] {
        if zeros <= scale && fraction % 10_i128.pow(zeros) == 0 {
            (fraction, scale) = (fraction / 10_i128.pow(zeros), scale - zeros);
        }
    }
    let mantissa = whole.checked_mul(10_i128.pow(scale))?.checked_add(fraction)?;
    Decimal::try_from_i128_with_scale(mantissa, scale).ok()
}
