//! Mending a gradient table whose axes are flipped or swapped.

use crate::diffusion::{AxisCheck, Dwi, Fibres, fit_tensors_to};
use crate::error::{Result, fail};
use crate::progress::Progress;
use crate::volume::{MaskIndex, Volume};
use crate::warning::Remedy;

/// Applies the change of axes that clearly makes the fibres most coherent, and names it. Refuses a table that is
/// clearly wrong but has no clear mend.
pub fn mend(dwi: &mut Dwi, volumes: &[usize], mask: &Volume<bool>, progress: &Progress) -> Result<Option<String>> {
    let tensors = fit_tensors_to(dwi, volumes, MaskIndex::new(mask))?;
    match Fibres::of(&tensors).check_axes() {
        AxisCheck::Sound => Ok(None),
        AxisCheck::Wrong(change) => {
            for gradient in &mut dwi.gradients {
                gradient.direction = change.matrix * gradient.direction;
            }
            progress.warn(format!(
                "the gradient table was flipped or permuted, and is mended: fibres run coherently with its axes as {change}"
            ));
            Ok(Some(change.to_string()))
        }
        AxisCheck::Unclear([first, second]) => fail!(
            Remedy::GiveGradientTable => "its gradient table looks flipped or permuted, but the mend is unclear: axes of {first} and of {second} both fit better"
        ),
    }
}
