//! How well a mean over people is known.

use serde::Serialize;

/// A 95% confidence interval.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Interval {
    pub low: f64,
    pub high: f64,
}

impl Interval {
    /// Student's, which needs two values or more.
    pub fn of_mean(values: &[f64]) -> Option<Self> {
        let degrees = values.len().checked_sub(1).filter(|&degrees| degrees > 0)?;
        let count = values.len() as f64;
        let mean = values.iter().sum::<f64>() / count;
        let variance = values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / degrees as f64;
        let margin = t_quantile(degrees) * (variance / count).sqrt();
        Some(Self { low: mean - margin, high: mean + margin })
    }
}

/// The 97.5th percentile of Student's t, to three decimals. Beyond the table, by Abramowitz and Stegun's 26.7.5.
fn t_quantile(degrees: usize) -> f64 {
    const FEW: [f64; 9] = [12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365, 2.306, 2.262];
    const NORMAL: f64 = 1.959_964;
    let series = || {
        let step = (degrees as f64).recip();
        NORMAL + step * (2.372_27 + step * (2.822_50 + step * 2.555_85))
    };
    FEW.get(degrees - 1).copied().unwrap_or_else(series)
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_quantiles_are_scipys() {
        for (degrees, expected) in [(2, 4.302_653), (10, 2.228_139), (30, 2.042_272), (1000, 1.962_339)] {
            assert!((super::t_quantile(degrees) - expected).abs() < 5e-4, "{degrees}");
        }
    }
}
