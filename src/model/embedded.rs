//! The files inside the program.
//!
//! Both models hold the same template, so the newer one is stored without it and joined up when it is opened.

use std::ops::Range;

use crate::formats::archive::first_array_in;

pub static SAMPLE_HEAD: &[u8] = include_bytes!("../../assets/sample_T1w.nii.gz");
/// Checkpoints that were fine-tuning this model hold neither its priors nor its template, and need both to resume.
pub static FIRST_MODEL: &[u8] = include_bytes!("../../assets/first-builtin.dtisynth");

/// Only the compiler reads this, so it is not in the program.
const MODEL: &[u8] = include_bytes!("../../assets/builtin.dtisynth");
const IN_FIRST: Range<usize> = first_array_in(FIRST_MODEL);
const IN_MODEL: Range<usize> = first_array_in(MODEL);
/// None, should a later model's template differ.
const SHARED_BYTES: usize =
    if signature(MODEL, IN_MODEL) == signature(FIRST_MODEL, IN_FIRST) { IN_MODEL.end - IN_MODEL.start } else { 0 };
static BEFORE: [u8; IN_MODEL.start] = *MODEL.first_chunk().unwrap();
static AFTER: [u8; MODEL.len() - IN_MODEL.start - SHARED_BYTES] = *MODEL.last_chunk().unwrap();

pub fn model() -> Vec<u8> {
    [&BEFORE, &FIRST_MODEL[IN_FIRST.start..][..SHARED_BYTES], &AFTER].concat()
}

/// A block's length, and its last bytes, which hold zlib's checksum.
const fn signature(archive: &[u8], block: Range<usize>) -> u128 {
    let end = u64::from_le_bytes(*archive.split_at(block.end).0.last_chunk().unwrap());
    ((block.end - block.start) as u128) << u64::BITS | end as u128
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_model_is_its_file_again_and_its_template_is_stored_once() {
        let file = std::fs::read(concat!(env!("CARGO_MANIFEST_DIR"), "/assets/builtin.dtisynth")).unwrap();
        assert!(model() == file && BEFORE.len() + AFTER.len() + 1_000_000 < file.len());
    }
}
