//! Cutting a frame's voxels into spans that are packed alone. Long gaps get spans of their own, which are packed only once.

use std::ops::Range;

use crate::volume::MaskIndex;

const LONGEST: usize = 1 << 16;
/// A shorter gap is passed over sooner than a new span is begun.
const LEAST_BLANK: usize = 1 << 12;

/// The same voxels of each frame.
#[derive(Default)]
pub struct Span {
    pub voxels: usize,
    pub slots: Range<usize>,
    /// Where the slots lie among the voxels.
    pub runs: Vec<Range<usize>>,
}

impl Span {
    /// Whether none of its voxels is in the mask.
    pub fn is_blank(&self) -> bool {
        self.slots.is_empty()
    }
}

/// They cover the mask's grid, in order.
pub fn spans(mask_index: &MaskIndex) -> Vec<Span> {
    let blanks = |gap: usize| {
        (0..gap).step_by(LONGEST).map(move |start| Span { voxels: LONGEST.min(gap - start), ..Span::default() })
    };
    let mut spans = Vec::<Span>::new();
    let mut next_index = 0;
    let mut next_slot = 0;
    for run in mask_index.indices().chunk_by(|a, b| a + 1 == *b).flat_map(|run| run.chunks(LONGEST)) {
        let gap = run[0] as usize - next_index;
        let has_room = |span: &Span| gap < LEAST_BLANK && span.voxels + gap + run.len() <= LONGEST;
        let (mut span, start) = if let Some(span) = spans.pop_if(|span| has_room(span)) {
            let start = span.voxels + gap;
            (span, start)
        } else {
            spans.extend(blanks(gap));
            (Span { slots: next_slot..next_slot, ..Span::default() }, 0)
        };
        next_index = next_index + gap + run.len();
        next_slot += run.len();
        span.voxels = start + run.len();
        span.slots.end = next_slot;
        span.runs.push(start..span.voxels);
        spans.push(span);
    }
    spans.extend(blanks(mask_index.grid.len() - next_index));
    spans
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::volume::{Grid, Volume};

    #[test]
    fn spans_put_every_slot_in_its_place() {
        let masks: [fn(usize) -> bool; 4] =
            [|_| false, |_| true, |index| index % 70 > 9, |index| index % 100_000 > 70_000 && index % 9000 < 4000];
        for is_inside in masks {
            let mask_index = MaskIndex::new(&Volume::from_fn(Grid::centred([100, 100, 30], 1.0), |i, _| is_inside(i)));
            let mut start = 0;
            let mut indices = Vec::new();
            for span in spans(&mask_index) {
                let first = indices.len();
                indices.extend(span.runs.iter().cloned().flatten().map(|at| (start + at) as u32));
                assert!(span.is_blank() || span.slots == (first..indices.len()));
                assert!((1..=LONGEST).contains(&span.voxels));
                start += span.voxels;
            }
            assert!(start == mask_index.grid.len());
            assert!(indices == mask_index.indices());
        }
    }
}
