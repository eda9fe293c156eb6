//! Refusing what is not a T1w of a human head. The prior alone looks like a convincing brain on any input.

use super::as_scanned;
use crate::error::{Error, IMPLAUSIBLE, Result, fail};
use crate::model::Model;
use crate::network::Compute;
use crate::progress::Progress;
use crate::register::{Anatomy, Placement, Template, is_turned};
use crate::tissue::{Hints, Lesions, TissueModel, lesion_within};
use crate::volume::statistics::{mean, quantile};
use crate::volume::{MaskIndex, MaskedVolume, Volume};

/// What to do with a scan that fails the checks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Screening {
    #[default]
    Refuse,
    /// The user's override: go on, with a warning.
    Warn,
}

/// The parts of a model that find a person's anatomy.
#[derive(Clone, Copy)]
pub struct Preprocessor<'a> {
    pub template: &'a Template,
    /// Models of the first release have none, and take the template's word for where the brain is.
    pub tissue: Option<&'a TissueModel>,
}

const MIN_ABNORMAL_MM: f64 = 60.0;
const MAX_ABNORMAL_MM: f64 = 700.0;
const MAX_VOXEL_MM: f64 = 6.5;
/// Voxels from this length up have lost the cortex's folds.
const COARSE_VOXEL_MM: f64 = 2.6;

/// Local correlations with the template, after the affine stage and at the end, that other contrasts do not reach.
const LEAST_AFFINE_MATCH: f32 = 0.45;
const LEAST_MATCH: f32 = 0.6;
/// The same for a patient who is to teach, whose lesion may take much of the brain.
const LEAST_PATIENT_MATCH: f32 = 0.35;
/// Below these a T1w is accepted with a warning.
const WEAK_AFFINE_MATCH: f32 = 0.55;
const WEAK_MATCH: f32 = 0.7;
/// No head that faces the wrong way reaches this.
const SURE_AFFINE_MATCH: f32 = 0.6;
/// An FA map matches nearly as well as a T1w, short of this, and is told by the brightness of its grey matter.
const SURE_MATCH: f32 = 0.76;
const DARKEST_GREY: f32 = 0.55;
/// A T1w with a bright centre can have grey matter as dark. But its white matter is even, and an FA map's is not.
const MOST_UNEVENNESS: f32 = 0.17;
/// A FLAIR has dark fluid as a T1w does, but its grey matter outshines its white.
const BRIGHTEST_GREY: f32 = 1.0;
/// Of the template's volume, which is larger than nearly any real brain.
const HUMAN_VOLUMES: std::ops::RangeInclusive<f32> = 0.45..=1.5;
/// About 950 mL. Healthy adults go down to 1,000.
const SMALLEST_ADULT: f32 = 0.505;
/// The share of white matter that may be at the scan's highest value.
const MOST_CLIPPED: f64 = 0.12;
/// Shares of the brain that are in view.
const LEAST_COVERAGE: f32 = 0.6;
const WHOLE_COVERAGE: f32 = 0.92;

impl Screening {
    fn judge(self, problem: Option<String>, progress: &Progress) -> Result<()> {
        match (problem, self) {
            (None, _) => {}
            (Some(problem), Self::Refuse) => return Err(Error::Implausible(problem)),
            (Some(problem), Self::Warn) => progress.warn(format!("{IMPLAUSIBLE}: {problem}. Do not trust the result")),
        }
        Ok(())
    }
}

impl<'a> Preprocessor<'a> {
    /// Borrows the model's template and tissue networks.
    pub fn of(model: &'a Model) -> Self {
        Self { template: &model.template, tissue: model.tissue.as_deref() }
    }

    /// With no hints and no override, on the CPU.
    pub fn find_unaided(self, t1: &Volume<f32>, progress: &Progress) -> Result<Anatomy> {
        let t1 = &*as_scanned(t1, progress);
        let anatomy = self.find(t1, Hints::default(), Screening::Refuse, &mut Compute::cpu(), progress)?;
        self.check_fit(t1, &anatomy, Screening::Refuse, progress)?;
        Ok(anatomy)
    }

    /// Checks the scan first. [`Self::check_fit`] must follow.
    pub(super) fn find(
        self,
        t1: &Volume<f32>,
        hints: Hints,
        screening: Screening,
        compute: &mut Compute,
        progress: &Progress,
    ) -> Result<Anatomy> {
        check_image(t1, screening, progress)?;
        Ok(match self.tissue {
            Some(tissue) => tissue.find_anatomy(t1, hints, self.template, compute, progress)?,
            None => {
                if let Some(flair) = hints.flair.filter(|flair| flair.is_asked_for) {
                    return Err(Error::file(&flair.path, "this model has no lesion network, and cannot use a FLAIR"));
                }
                let mut anatomy = Anatomy::find(t1, hints.mask, self.template, progress)?;
                if let Some(lesion) = hints.lesion {
                    let lesions = Lesions::given(lesion_within(lesion, &anatomy.mask), hints.kinds, None);
                    anatomy.abnormality = Some(lesions.abnormality);
                    anatomy.kinds = Some(lesions.kinds);
                }
                anatomy
            }
        })
    }

    pub(super) fn check_fit(
        self,
        t1: &Volume<f32>,
        anatomy: &Anatomy,
        screening: Screening,
        progress: &Progress,
    ) -> Result<()> {
        let problem = misfit(t1, anatomy, self.template);
        if problem.is_none() {
            warn_of_doubts(anatomy, progress);
        }
        screening.judge(problem, progress)
    }
}

/// What can be told from the header and a glance at the values.
pub fn check_image(t1: &Volume<f32>, screening: Screening, progress: &Progress) -> Result<()> {
    let spacing = t1.grid.spacing_mm();
    let abnormal = spacing * glam::DVec3::from(t1.grid.dims.map(|n| n as f64));
    if abnormal.max_element() > MAX_ABNORMAL_MM {
        fail!("the image spans {:.0} mm, far more than a head; check the header's units", abnormal.max_element());
    }
    if t1.grid.dims.iter().any(|&side| side < 4) {
        let [x, y, z] = t1.grid.dims;
        fail!("a 3D image of the whole head is needed, but this has too few slices: its shape is {x}x{y}x{z}");
    }
    if t1.data.iter().all(|&value| value == t1.data[0]) || t1.data.iter().all(|&value| value <= 0.0) {
        fail!("the image is blank");
    }
    let geometry = if abnormal.min_element() < MIN_ABNORMAL_MM {
        Some(format!("it is a slab only {:.0} mm thick", abnormal.min_element()))
    } else {
        (spacing.max_element() > MAX_VOXEL_MM).then(|| format!("its voxels are {:.1} mm long", spacing.max_element()))
    };
    screening.judge(geometry, progress)?;
    if (COARSE_VOXEL_MM..=MAX_VOXEL_MM).contains(&spacing.max_element()) {
        progress.warn(format!(
            "the T1w's voxels are {:.1} mm long; the model was made for 2 mm or finer",
            spacing.max_element()
        ));
    }
    Ok(())
}

/// For a scan that is to teach, and so must be beyond doubt.
pub fn check_pose(placement: &Placement) -> Result<()> {
    check_correlation(placement, WEAK_AFFINE_MATCH)
}

/// For a patient's scan, which matches the template less well.
pub fn check_match(placement: &Placement) -> Result<()> {
    check_correlation(placement, LEAST_PATIENT_MATCH)
}

fn check_correlation(placement: &Placement, least: f32) -> Result<()> {
    let correlation = placement.affine_correlation();
    if correlation < least {
        fail!("{IMPLAUSIBLE}: it matches the template poorly (correlation {correlation:.2})");
    }
    Ok(())
}

fn misfit(t1: &Volume<f32>, anatomy: &Anatomy, template: &Template) -> Option<String> {
    let fit = anatomy.fit;
    let contrast = (fit.correlation < SURE_MATCH).then(|| Contrast::of(t1, anatomy, template));
    let clipped = clipped_share(t1, anatomy, template);
    if (fit.correlation < WEAK_MATCH || fit.affine_correlation < SURE_AFFINE_MATCH) && is_turned(t1, template) {
        Some("the head does not face as its header says, so its orientation and its sides are in doubt".to_owned())
    } else if fit.affine_correlation < LEAST_AFFINE_MATCH || fit.correlation < LEAST_MATCH {
        Some(format!("it matches the template poorly (correlation {:.2}, where heads pass 0.75)", fit.correlation))
    } else if contrast.is_some_and(Contrast::is_of_fa) {
        Some("its grey matter is far darker than a T1w's, as in an FA map".to_owned())
    } else if contrast.is_some_and(|contrast| contrast.grey_over_white > BRIGHTEST_GREY) {
        Some("its grey matter is brighter than its white, as in a FLAIR".to_owned())
    } else if clipped > MOST_CLIPPED {
        let percent = 100.0 * clipped;
        Some(format!(
            "its values are clipped, with {percent:.0}% of its white matter at the top; export it again in full"
        ))
    } else if !HUMAN_VOLUMES.contains(&fit.relative_volume) {
        Some(format!("the brain found has {:.0}% of the template's volume", 100.0 * fit.relative_volume))
    } else {
        (fit.coverage < LEAST_COVERAGE).then(|| format!("it holds only {:.0}% of the brain", 100.0 * fit.coverage))
    }
}

/// The share of white matter that has the scan's highest value.
fn clipped_share(t1: &Volume<f32>, anatomy: &Anatomy, template: &Template) -> f64 {
    let grid = anatomy.t1.grid.with_spacing(4.0);
    let white = anatomy.template_from_subject.pull(&template.t1, grid).map(|level| level >= 0.96);
    let highest = t1.data.iter().copied().fold(0.0, f32::max);
    mean(t1.resampled_nearest(grid, 0.0).within(&white).into_iter().map(|value| f32::from(value >= highest)))
        .unwrap_or(0.0)
}

fn warn_of_doubts(anatomy: &Anatomy, progress: &Progress) {
    let fit = anatomy.fit;
    if fit.correlation < WEAK_MATCH || fit.affine_correlation < WEAK_AFFINE_MATCH {
        progress.warn(format!(
            "the scan matches the template only weakly (correlation {:.2}); check the result against the T1w",
            fit.correlation
        ));
    }
    if fit.coverage < WHOLE_COVERAGE {
        progress.warn(format!("the scan holds only {:.0}% of the brain", 100.0 * fit.coverage));
    }
    if fit.relative_volume < SMALLEST_ADULT {
        progress.warn(
            "this brain is as small as a young child's. The model knows only adults, whose fibres and contrast differ",
        );
    }
}

/// How a scan looks where the template has grey and white matter.
#[derive(Clone, Copy)]
struct Contrast {
    /// Of their medians.
    grey_over_white: f32,
    /// The range of the middle half of white matter, as a share of the white matter around it. Shading hardly adds to it.
    unevenness: f32,
}

impl Contrast {
    fn of(t1: &Volume<f32>, anatomy: &Anatomy, template: &Template) -> Self {
        const AROUND_MM: f32 = 10.0;
        let grid = anatomy.coarse_grid();
        let t1 = t1.resampled(grid);
        let expected = anatomy.template_from_subject.pull(&template.t1, grid);
        let [grey, white] = [0.7..0.8, 0.96..2.0].map(|levels| {
            MaskedVolume::from_fn(MaskIndex::new(&expected.map(|level| levels.contains(&level))), |index, _| {
                t1.data[index]
            })
        });
        let around = white.blurred_mm(AROUND_MM).values;
        let relative: Vec<f32> = white.values.iter().zip(around).map(|(level, around)| level / around).collect();
        Self {
            grey_over_white: quantile(grey.values, 0.5) / quantile(white.values, 0.5),
            unevenness: quantile(relative.clone(), 0.75) - quantile(relative, 0.25),
        }
    }

    fn is_of_fa(self) -> bool {
        self.grey_over_white < DARKEST_GREY && self.unevenness > MOST_UNEVENNESS
    }
}
