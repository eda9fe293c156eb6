//! Summaries of voxel values.

/// The value below which `share` of the values lie; 0 for none.
pub fn quantile(mut values: Vec<f32>, share: f32) -> f32 {
    if values.is_empty() {
        return 0.0;
    }
    let rank = ((values.len() - 1) as f64 * f64::from(share)).round() as usize;
    *values.select_nth_unstable_by(rank, f32::total_cmp).1
}

/// A high quantile of the positive values: the top of an image's range, less a few very bright voxels.
pub fn robust_maximum(values: &[f32]) -> f32 {
    let stride = (values.len() / 500_000) | 1;
    quantile(values.iter().step_by(stride).copied().filter(|&value| value > 0.0).collect(), 0.995)
}

/// Otsu's threshold between the dark and the bright values.
pub fn otsu_threshold(values: &[f32]) -> f32 {
    const BINS: usize = 256;
    let top = robust_maximum(values).max(f32::MIN_POSITIVE);
    let mut counts = [0.0_f64; BINS];
    for value in values {
        counts[((value / top * BINS as f32) as usize).min(BINS - 1)] += 1.0;
    }
    let total: f64 = counts.iter().sum();
    let moment: f64 = counts.iter().enumerate().map(|(bin, count)| bin as f64 * count).sum();
    let mut dark = 0.0;
    let mut dark_moment = 0.0;
    let mut best = (0.0, 0);
    for (bin, count) in counts.iter().enumerate() {
        dark += count;
        dark_moment += bin as f64 * count;
        let separation = (moment * dark / total - dark_moment).powi(2) / (dark * (total - dark));
        if dark < total && separation > best.0 {
            best = (separation, bin);
        }
    }
    (best.1 + 1) as f32 / BINS as f32 * top
}

/// The mean; `None` for no values.
pub fn mean(values: impl IntoIterator<Item = f32>) -> Option<f64> {
    let (sum, count) = values.into_iter().fold((0.0, 0_usize), |(sum, n), value| (sum + f64::from(value), n + 1));
    (count > 0).then(|| sum / count as f64)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn otsu_splits_two_groups_despite_an_outlier() {
        let mut values: Vec<f32> = (0..2000).map(|i| if i % 2 == 0 { 10.0 } else { 100.0 } + (i % 7) as f32).collect();
        values.push(1e9);
        assert!((16.0..100.0).contains(&otsu_threshold(&values)));
    }
}
