//! Finding the layout of tensors, vectors and harmonics from their values.
//!
//! Positive definiteness shows the order of a tensor's components, and nothing about its axes. Those show only in how
//! coherently the fibres run, so that is tested on every file that dtisynth did not write.

use glam::{Mat3, Vec3};

use super::convention::{Axes, Convention, Layout};
use crate::diffusion::{AxisCheck, Density, Fibres, Manifold};
use crate::error::{Result, fail};
use crate::volume::{Grid, MaskedVolume};
use crate::warning::{Remedy, Warning};

/// In the right order nearly all of a brain's tensors are positive definite, and in a wrong one nearly none.
const MOSTLY: f32 = 0.5;
const NEARLY_ALL: f32 = 0.95;
const SAMPLED_VOXELS: usize = 5000;

/// What is known of an image's layout before its values are looked at, and where warnings go.
pub struct Detection<'a> {
    /// The image's grid, as it is stored.
    pub grid: Grid,
    /// What a header written by dtisynth says.
    pub tagged: Option<Layout>,
    /// What the user says, which outranks it.
    pub stated: Option<Convention>,
    pub warn: &'a dyn Fn(Warning),
}

/// How to read a file's directions.
pub struct Reading {
    pub layout: Layout,
    /// By the layout's axes, and then by the mend of any flip.
    pub world_from_stored: Mat3,
}

/// The fibres in the stored axes, for a convention's order or basis.
type FibresOf<'a> = &'a dyn Fn(Convention) -> Fibres;

impl Detection<'_> {
    /// The user's layout or the header's. To name the header's own convention is no contradiction, whatever its axes.
    fn claimed(&self) -> Option<Layout> {
        match (self.tagged, self.stated) {
            (Some(tagged), Some(stated)) if tagged.convention == stated => Some(tagged),
            (tagged, stated) => stated.map(Layout::from).or(tagged),
        }
    }

    fn unmended(&self, layout: Layout) -> Reading {
        Reading { layout, world_from_stored: layout.axes.world_from_stored(&self.grid) }
    }

    /// Tells the user of an assumption about the file.
    pub fn warn(&self, warning: impl Into<Warning>) {
        (self.warn)(warning.into());
    }

    fn warn_if_overruled(&self, used: Layout) {
        if let Some(tagged) = self.tagged.filter(|tagged| *tagged != used) {
            let [own, other] = [tagged, used].map(|layout| layout.convention.name());
            self.warn(format!("its header names the {own} convention, but it is read as {other}, as was asked"));
        }
    }

    /// The layout of six volumes; `None` if they are an order-2 series.
    pub fn tensors(&self, stored: &MaskedVolume<[f32; 6]>, is_marked_as_matrix: bool) -> Result<Option<Reading>> {
        let share = |test: &dyn Fn(&[f32; 6]) -> bool| {
            let sample = stored.values.iter().step_by(stored.values.len() / SAMPLED_VOXELS + 1);
            sample.clone().filter(|values| test(values)).count() as f32 / sample.count() as f32
        };
        let unturned = |convention| Layout { convention, axes: Axes::World }.tensor_reader(Mat3::IDENTITY);
        let definite = |convention: Convention| {
            let read = unturned(convention);
            share(&|values| read(values).is_valid())
        };
        let lower_triangle = if is_marked_as_matrix { Convention::Ants } else { Convention::Dipy };
        let orders = [Convention::Mrtrix, Convention::Fsl, lower_triangle].map(|order| (order, definite(order)));
        let (best, best_share) = orders.into_iter().max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or(orders[0]);
        let claimed = self.claimed();
        if best_share < MOSTLY {
            let is_series = !is_marked_as_matrix
                && share(&|values| values[0] > 0.0) > NEARLY_ALL
                && share(&|values| values[1..].iter().all(|&value| value >= 0.0)) < MOSTLY;
            if is_series {
                self.warn("taking its six volumes for order-2 spherical harmonics, since they are not tensors");
                return Ok(None);
            }
            if claimed.is_none() {
                fail!(
                    Remedy::StateConvention => "its six volumes are not positive definite tensors in any known order"
                );
            }
        }
        let fits = |layout: &Layout| best_share < MOSTLY || definite(layout.convention) >= MOSTLY * best_share;
        let first = claimed.filter(fits).or(self.tagged.filter(fits)).unwrap_or(best.into());
        let name = first.convention.name();
        match claimed {
            Some(claimed) if claimed == first => self.warn_if_overruled(first),
            Some(claimed) => self.warn(format!(
                "its values fit the {name} convention and not {}; reading it so",
                claimed.convention.name()
            )),
            None => self.warn(format!("its values fit the {name} convention; reading it so")),
        }
        let rivals = [Axes::Voxel, Axes::Fsl, Axes::World].map(|axes| Layout { axes, ..first });
        let fibres = |convention| Fibres::of(&stored.map(unturned(convention)));
        self.check_axes(first, &rivals, claimed == Some(first), &fibres).map(Some)
    }

    /// MRtrix3's, unless it is said to be another or fibres run clearly more coherently in one.
    pub fn harmonics(&self, stored: &MaskedVolume<[f32; 45]>, is_nifti: bool) -> Result<Reading> {
        let claimed = self.claimed();
        let first = claimed.unwrap_or(Convention::Mrtrix.into()).for_harmonics();
        if self.tagged.is_some_and(|tagged| tagged.for_harmonics() == first) {
            return Ok(Reading { layout: self.tagged.unwrap_or(first), ..self.unmended(first) });
        }
        self.warn_if_overruled(claimed.unwrap_or(first));
        let bases = [Convention::Mrtrix, Convention::Dipy, Convention::Descoteaux07];
        let rivals = bases.map(|convention| Axes::ALL.map(|axes| Layout { convention, axes }));
        // DIPY's bases in world axes are read as plain voxel axes wherever the two agree.
        let mut rivals = rivals.concat();
        rivals.sort_by_key(|layout| (layout.convention as u8, *layout != layout.convention.into()));
        let fibres = |convention: Convention| {
            let unit = |term: usize| convention.to_own_basis(std::array::from_fn(|i| f32::from(i == term)));
            let forms = [1, 2, 3, 4, 5].map(|term| Density(unit(term)).second_order());
            Fibres::of_series(
                &stored.map(|series| forms.iter().zip(&series[1..]).map(|(form, &weight)| *form * weight).sum()),
            )
        };
        let chosen = self.check_axes(first, &rivals, claimed.is_some(), &fibres)?;
        if claimed.is_none() && is_nifti {
            let basis = chosen.layout.convention.basis_name();
            self.warn(Warning::with_remedy(
                format!("assuming {basis} spherical harmonic basis"),
                Remedy::StateConvention,
            ));
        }
        Ok(chosen)
    }

    /// Vectors have no order to go by, so without a word from the header or the user one set of axes must stand out.
    pub fn vectors(&self, stored: &MaskedVolume<Vec3>) -> Result<Reading> {
        let rivals = [Convention::Mrtrix, Convention::Fsl, Convention::Ants].map(Layout::from);
        let fibres = |_| Fibres::of_vectors(stored);
        if let Some(claimed) = self.claimed() {
            self.warn_if_overruled(claimed);
            return self.check_axes(claimed, &rivals, true, &fibres);
        }
        let mut scores = self.scores(&rivals, &fibres);
        scores.sort_by(|a, b| b.1.total_cmp(&a.1));
        if scores.get(1).is_some_and(|second| !Fibres::clearly_better(scores[0].1, second.1)) {
            fail!(
                Remedy::StateConvention => "these vectors may be in world axes or in the image's own"
            );
        }
        self.warn(format!("its values fit the {} convention; reading it so", scores[0].0.convention.name()));
        let reading = self.check_axes(scores[0].0, &[], false, &fibres)?;
        // With no anisotropy to tell white matter by, a flip may show and yet have no sure mend.
        if Fibres::of_vectors(stored).turned(reading.world_from_stored).likely_axis_error().is_some() {
            fail!(Remedy::StateConvention => "its directions look flipped or permuted");
        }
        Ok(reading)
    }

    /// Reads by `first`, unless nobody asked for that and its directions are flipped. A rival may then mend them.
    fn check_axes(&self, first: Layout, rivals: &[Layout], is_asked_for: bool, fibres: FibresOf) -> Result<Reading> {
        if self.tagged == Some(first) {
            return Ok(self.unmended(first));
        }
        let scores = self.scores(&[&[first], rivals].concat(), fibres);
        let better = |a: (Layout, f32), b: (Layout, f32)| if Fibres::clearly_better(b.1, a.1) { b } else { a };
        let best = scores.into_iter().reduce(better).map_or(first, |best| best.0);
        let in_world = |layout: Layout| fibres(layout.convention).turned(layout.axes.world_from_stored(&self.grid));
        let flip = |layout: Layout| in_world(layout).likely_axis_error();
        let axes = flip(first).map(|axes| format!(" with its axes as ({axes})"));
        let name = first.convention.name();
        if best == first || flip(best).is_some() {
            let mut reading = self.unmended(first);
            let Some(axes) = axes else { return Ok(reading) };
            let fault = format!("its directions look flipped or permuted: as {name}, fibres would run more coherently");
            match if is_asked_for { AxisCheck::Sound } else { in_world(first).check_axes() } {
                AxisCheck::Sound => {
                    self.warn(format!("{fault}{axes}. Check the gradient table that it was fitted with"))
                }
                AxisCheck::Wrong(mend) => {
                    self.warn(format!("{fault} with its axes as {mend}; reading it so"));
                    reading.world_from_stored = mend.matrix * reading.world_from_stored;
                }
                AxisCheck::Unclear([one, other]) => {
                    fail!(Remedy::StateConvention => "{fault} with its axes as {one} or {other}")
                }
            }
            return Ok(reading);
        }
        let rival = match best.convention {
            other if other != first.convention => format!("as {}, in {}", other.name(), best.axes.name()),
            _ => format!("in {}", best.axes.name()),
        };
        let action = if is_asked_for { "reading it as was asked all the same" } else { "reading it so" };
        self.warn(format!(
            "as {name}, its directions would be flipped or turned: fibres run more coherently{}, that is {rival}; {action}",
            axes.unwrap_or(" otherwise".to_owned())
        ));
        Ok(self.unmended(if is_asked_for { first } else { best }))
    }

    /// The coherence of each layout that means something else than those before it on this grid.
    fn scores(&self, layouts: &[Layout], fibres: FibresOf) -> Vec<(Layout, f32)> {
        let turn = |layout: &Layout| -> Mat3 { layout.axes.world_from_stored(&self.grid) };
        let mut scores = Vec::<(Layout, f32)>::new();
        let mut found = None::<(Convention, Fibres)>;
        let reads_alike = |a: Convention, b: Convention| a.basis_name() == b.basis_name();
        for layout in layouts {
            // Reversing every axis changes no fibre.
            let is_same = |(other, _): &(Layout, f32)| {
                reads_alike(other.convention, layout.convention)
                    && [1.0, -1.0].iter().any(|&sign| turn(other).abs_diff_eq(turn(layout) * sign, 1e-3))
            };
            if scores.iter().any(is_same) {
                continue;
            }
            found.take_if(|(convention, _)| *convention != layout.convention);
            let (_, fibres) = found.get_or_insert_with(|| (layout.convention, fibres(layout.convention)));
            scores.push((*layout, fibres.coherence(turn(layout))));
        }
        scores
    }
}
