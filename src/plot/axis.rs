//! From values to places along an axis, and the ticks on it.

use crate::runtime::warn;

/// A place along an axis, and its text.
pub type Tick = (f64, String);

/// The ends are logarithms on a log axis.
#[derive(Clone, Copy)]
pub struct Axis {
    pub low: f64,
    pub high: f64,
    pub log: bool,
    /// Whether the values fall from left to right, or from bottom to top.
    pub reversed: bool,
}

impl Axis {
    /// `given`, or else the range of the values with a `margin` of it on both sides.
    pub fn covering(values: impl Iterator<Item = f64>, given: Option<(f64, f64)>, log: bool, margin: f64) -> Self {
        let scaled = |value: f64| if log { value.log10() } else { value };
        let (mut low, mut high) = (f64::INFINITY, f64::NEG_INFINITY);
        for value in values {
            if scaled(value).abs() < 1e300 {
                (low, high) = (low.min(scaled(value)), high.max(scaled(value)));
            } else if log && value <= 0.0 {
                warn("a log axis leaves out values that are not positive");
            } else if !value.is_nan() {
                warn("a figure leaves out infinite values");
            }
        }
        let (low, high) = match given {
            Some((low, high)) => (scaled(low), scaled(high)),
            None if low > high => (0.0, 1.0),
            None => (low - margin * (high - low), high + margin * (high - low)),
        };
        let is_flat = high - low <= 1e-13 * low.abs().max(high.abs()).max(1e-280);
        let widening = if !is_flat {
            0.0
        } else if log || low.abs() < 1e-280 {
            0.5
        } else {
            0.05 * low.abs()
        };
        Self { low: low - widening, high: high + widening, log, reversed: false }
    }

    pub fn span(&self) -> f64 {
        self.high - self.low
    }

    /// The axis with the same middle and another span.
    pub fn stretched(self, span: f64) -> Self {
        let middle = (self.low + self.high) / 2.0;
        Self { low: middle - span / 2.0, high: middle + span / 2.0, ..self }
    }

    /// 0 where the axis starts and 1 where it ends.
    pub fn share(&self, value: f64) -> f64 {
        let share = (if self.log { value.log10() } else { value } - self.low) / self.span();
        if self.reversed { 1.0 - share } else { share }
    }

    /// About `wanted` round values, each with its text.
    pub fn round_values(&self, wanted: f64) -> Vec<Tick> {
        let wanted = wanted.max(2.0);
        if !self.log {
            evenly(self.low, self.high, wanted)
        } else if self.span() > 0.8 {
            decades(self.low, self.high, wanted)
        } else {
            evenly(10f64.powf(self.low), 10f64.powf(self.high), wanted)
        }
    }

    /// The same as shares of the axis. A short axis gets more than it wants, since one tick alone gives no scale.
    pub fn ticks(&self, wanted: f64) -> Vec<Tick> {
        let within = |wanted: f64| {
            let placed =
                self.round_values(wanted).into_iter().map(|(value, text)| (self.share(value), text.replace('-', "−")));
            placed.filter(|(share, _)| (-1e-9..=1.0 + 1e-9).contains(share)).collect::<Vec<_>>()
        };
        [wanted, 3.0, 4.0].into_iter().map(within).find(|ticks| ticks.len() > 1).unwrap_or_else(|| within(5.0))
    }

    /// The ticks at those of some values that lie on the axis.
    pub fn ticks_at(&self, values: &[f64]) -> Vec<Tick> {
        let placed = values.iter().map(|&value| (self.share(value), crate::text::number(value).replace('-', "−")));
        placed.filter(|(share, _)| (-1e-9..=1.0 + 1e-9).contains(share)).collect()
    }
}

fn evenly(low: f64, high: f64, wanted: f64) -> Vec<Tick> {
    let rough = (high - low) / wanted;
    let mut exponent = rough.log10().floor() as i32;
    let digit = [1.0, 2.0, 5.0].into_iter().find(|digit| digit * 10f64.powi(exponent) >= 0.8 * rough);
    exponent += i32::from(digit.is_none());
    let (step, largest) = (digit.unwrap_or(1.0) * 10f64.powi(exponent), low.abs().max(high.abs()));
    let text = |value: f64| match value {
        0.0 => "0".into(),
        _ if (2e-3..1e6).contains(&largest) => format!("{value:.*}", (-exponent).max(0) as usize),
        _ => format!("{value:.*e}", ((value.abs().log10() + 1e-9).floor() as i32 - exponent).max(0) as usize),
    };
    let values = (0..400).map(|k| ((low / step - 1e-9).ceil() + f64::from(k)) * step);
    values.take_while(|&value| value <= high + 1e-9 * step).map(|value| (value, text(value))).collect()
}

fn decades(low: f64, high: f64, wanted: f64) -> Vec<Tick> {
    let digits: &[f64] = if 3.0 * (high - low) <= 1.5 * wanted { &[1.0, 2.0, 5.0] } else { &[1.0] };
    let stride = ((high - low) / (1.5 * wanted)).ceil().max(1.0) as i32;
    let is_plain = low > -4.0 && high < 5.5;
    let tick = |exponent: i32, digit: f64| {
        let value = digit * 10f64.powi(exponent);
        let raised = |c: char| "⁰¹²³⁴⁵⁶⁷⁸⁹".chars().nth(c.to_digit(10).map_or(10, |d| d as usize)).unwrap_or('⁻');
        let power: String = exponent.to_string().chars().map(raised).collect();
        let factor = if digit == 1.0 { String::new() } else { format!("{digit}·") };
        (value, if is_plain { crate::text::number(value) } else { format!("{factor}10{power}") })
    };
    let exponents = (low.floor() as i32..=high.ceil() as i32).filter(|exponent| exponent % stride == 0);
    exponents.flat_map(|exponent| digits.iter().map(move |&digit| tick(exponent, digit))).collect()
}
