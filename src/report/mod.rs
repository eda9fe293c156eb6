//! One page about one person's results, to print or to pass on. It needs no graphics adapter.
//!
//! Scans and their folders are often named after the patient, so it holds neither name.

mod html;
mod index;
mod page;
mod pictures;

use std::path::Path;

use glam::DVec3;

use crate::diffusion::{Origin, tissue_contrast};
use crate::error::{Result, fail};
use crate::progress::Progress;
use crate::study::{BundleEntry, DataSet, Scan, Study, Tracing, Tracking};
use crate::track::Bundle;
use html::Document;
pub use index::{IndexRow, save_index};
use page::Page;

/// As many as the second sheet holds.
const MOST_ROWS: usize = 32;

/// A finished page, and its summary in words.
pub struct Report {
    document: Document,
    summary: String,
}

/// What the user may choose about a report.
#[derive(Clone, Default)]
pub struct Style {
    /// The user's own name for the person, such as a study code.
    pub label: Option<String>,
    pub radiological: bool,
    /// A point of the world through which a slice passes in each plane.
    pub point: Option<DVec3>,
    /// Those to draw. With none, the main ones are.
    pub bundles: Vec<Bundle>,
}

impl Style {
    fn draws(&self, entry: &BundleEntry) -> bool {
        if self.bundles.is_empty() { is_main(entry) } else { self.bundles.contains(&entry.bundle) }
    }
}

impl Report {
    /// Of the study's active set. It traces the bundles that it lists.
    pub fn of(study: &Study, style: &Style, progress: &Progress) -> Result<Self> {
        let mut study = study.alone(study.active);
        let Some(set) = study.active() else { fail!("there are no results to report") };
        let mut warnings = crate::warning::sentences(&set.provenance.warnings);
        if let Some(scan) = &study.t1
            && !follows_t1(set, scan)?
        {
            let doubt = "the results do not match this T1w: they may be another person's, or not aligned with it";
            progress.warn(doubt);
            warnings.insert(0, doubt.to_owned());
        }
        if set.origin == Origin::Synthetic && !set.knows_lesions() {
            warnings.push("lesions were not looked for, so healthy tracts may have been painted over one".to_owned());
        }
        let listed = Tracking::Bundles { bundles: listed_bundles(set, style), visible: false };
        for change in study.track(&listed, Tracing::default(), &progress.part(0.0, 0.7))? {
            study.apply(change);
        }
        progress.step("Drawing the report", 0.7)?;
        let page = Page { study: &study, set: &study.sets[0], style, warnings };
        Ok(Self { document: page.document()?, summary: page.summary() })
    }

    /// One line on the bundles that a lesion touches; empty if there are none.
    pub fn summary(&self) -> &str {
        &self.summary
    }

    /// Writes it as one HTML file.
    pub fn save(&self, path: &Path) -> Result<()> {
        self.document.save(path)
    }
}

/// Those that are listed for everyone.
fn is_main(entry: &BundleEntry) -> bool {
    entry.is_main() || entry.bundle.name() == "corpus-callosum"
}

/// Both sides of those that are drawn, of the main tracts, and of as many as fit of those that a lesion touches.
fn listed_bundles(set: &DataSet, style: &Style) -> Vec<Bundle> {
    let is_due = |sides: &Vec<BundleEntry>| sides.iter().any(|entry| style.draws(entry) || is_main(entry));
    let (due, others): (Vec<_>, Vec<_>) = BundleEntry::paired(set.bundles()).into_iter().partition(is_due);
    let mut listed = due.concat();
    for sides in others.into_iter().filter(|sides| sides.iter().any(BundleEntry::is_touched)) {
        if listed.len() + sides.len() > MOST_ROWS {
            break;
        }
        listed.extend(sides);
    }
    listed.into_iter().map(|entry| entry.bundle).collect()
}

/// Whether the results have the tissue of this T1w, as far as can be told. Fails if they do not even lie in it.
pub fn follows_t1(set: &DataSet, scan: &Scan) -> Result<bool> {
    /// Results follow their own T1w's tissue far more closely than this, and another person's less.
    const LEAST_CORRELATION: f64 = 0.4;
    const SAMPLES: usize = 50_000;
    let Some(tensors) = set.tensors() else { return Ok(true) };
    let contrast = tissue_contrast(tensors);
    let indices = tensors.mask_index.indices();
    let t1_from_voxel = scan.image.grid.voxel_from(&contrast.grid);
    let pair = |&index: &u32| {
        let t1 = scan.image.sample(t1_from_voxel.transform_point3(contrast.grid.point(index as usize)))?;
        Some([t1, contrast.data[index as usize]].map(f64::from))
    };
    let sampled = indices.iter().step_by(indices.len() / SAMPLES + 1);
    let pairs: Vec<[f64; 2]> = sampled.clone().filter_map(pair).collect();
    if 2 * pairs.len() < sampled.len() {
        fail!("most of the results lie outside the T1w; give the T1w that they were made from");
    }
    let means = [0, 1].map(|i| pairs.iter().map(|pair| pair[i]).sum::<f64>() / pairs.len() as f64);
    let moment = |i: usize, j: usize| pairs.iter().map(|pair| (pair[i] - means[i]) * (pair[j] - means[j])).sum::<f64>();
    Ok(moment(0, 1) > LEAST_CORRELATION * (moment(0, 0) * moment(1, 1)).sqrt())
}
