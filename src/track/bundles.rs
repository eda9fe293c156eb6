//! Named bundles, as boxes in template space that a streamline must and must not enter.
//!
//! The boxes are model-labelled: placed by a language model from textbook anatomy, after the two-region approach of
//! Wakana 2007. No anatomist has checked them.

use glam::Vec3;

use crate::register::Warp;
use crate::volume::Grid;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Bundle {
    /// Corticospinal tract
    CstLeft,
    CstRight,
    /// Arcuate fasciculus
    ArcuateLeft,
    ArcuateRight,
    /// Inferior longitudinal fasciculus
    IlfLeft,
    IlfRight,
    /// Inferior fronto-occipital fasciculus
    IfofLeft,
    IfofRight,
    CingulumLeft,
    CingulumRight,
    CorpusCallosum,
}

/// Ranges of x, y and z in template millimetres, for the right side.
type Region = [[f32; 2]; 3];

const ANY: [f32; 2] = [-200.0, 200.0];
const OTHER_SIDE: Region = [[-200.0, -1.0], ANY, ANY];
const OCCIPITAL: Region = [[10.0, 55.0], [-110.0, -62.0], [-20.0, 35.0]];
const BRAINSTEM: Region = [[-18.0, 18.0], [-45.0, -8.0], [-80.0, -14.0]];

impl Bundle {
    pub fn title(self) -> String {
        let tract = match self {
            Self::CstLeft | Self::CstRight => "corticospinal tract",
            Self::ArcuateLeft | Self::ArcuateRight => "arcuate",
            Self::IlfLeft | Self::IlfRight => "inferior longitudinal",
            Self::IfofLeft | Self::IfofRight => "inferior fronto-occipital",
            Self::CingulumLeft | Self::CingulumRight => "cingulum",
            Self::CorpusCallosum => return "Corpus callosum".to_owned(),
        };
        format!("{} {tract}", if self.is_left() { "Left" } else { "Right" })
    }

    fn is_left(self) -> bool {
        matches!(self, Self::CstLeft | Self::ArcuateLeft | Self::IlfLeft | Self::IfofLeft | Self::CingulumLeft)
    }

    /// The regions to pass through, and those to stay out of.
    fn regions(self) -> (&'static [Region], &'static [Region]) {
        match self {
            // The cerebral peduncle and the white matter under the central sulcus; not the cerebellum.
            Self::CstLeft | Self::CstRight => (
                &[[[4.0, 24.0], [-27.0, -8.0], [-18.0, -10.0]], [[5.0, 55.0], [-42.0, -8.0], [45.0, 90.0]]],
                &[OTHER_SIDE, [ANY, [-200.0, -50.0], [-200.0, -10.0]]],
            ),
            // The frontoparietal stem, lateral to the corona radiata, and the descent into the temporal lobe.
            Self::ArcuateLeft | Self::ArcuateRight => (
                &[[[28.0, 52.0], [-24.0, -16.0], [18.0, 42.0]], [[30.0, 62.0], [-60.0, -32.0], [2.0, 12.0]]],
                &[[[-200.0, 22.0], ANY, ANY]],
            ),
            Self::IlfLeft | Self::IlfRight => (
                &[OCCIPITAL, [[30.0, 62.0], [-12.0, 20.0], [-45.0, -14.0]]],
                &[OTHER_SIDE, BRAINSTEM, [ANY, [22.0, 200.0], [-14.0, 200.0]]],
            ),
            // Through the floor of the external capsule.
            Self::IfofLeft | Self::IfofRight => (
                &[OCCIPITAL, [[22.0, 42.0], [-2.0, 6.0], [-18.0, 2.0]], [[8.0, 55.0], [22.0, 80.0], [-22.0, 35.0]]],
                &[OTHER_SIDE, BRAINSTEM],
            ),
            // Above the body of the corpus callosum, in front and behind.
            Self::CingulumLeft | Self::CingulumRight => (
                &[[[2.0, 15.0], [0.0, 8.0], [27.0, 42.0]], [[2.0, 16.0], [-32.0, -24.0], [29.0, 44.0]]],
                &[OTHER_SIDE, [[28.0, 200.0], ANY, [10.0, 200.0]]],
            ),
            Self::CorpusCallosum => (
                &[[[-2.0, 2.0], [-46.0, 34.0], [0.0, 32.0]], [[10.0, 200.0], ANY, ANY], [[-200.0, -10.0], ANY, ANY]],
                &[BRAINSTEM, [[-8.0, 8.0], [-26.0, 6.0], [-15.0, 14.0]]],
            ),
        }
    }

    /// A test of whether a streamline, in a person's world space, belongs to this bundle.
    pub fn filter(self, template_from_subject: &Warp) -> impl Fn(&[Vec3]) -> bool + Sync {
        /// Points are half a millimetre apart, and no region is thinner than four.
        const STRIDE: usize = 6;
        let world = Grid { dims: [1; 3], world_from_voxel: glam::DAffine3::IDENTITY };
        let in_template = template_from_subject.voxel_map(&world, &world);
        let mirror = Vec3::new(if self.is_left() { -1.0 } else { 1.0 }, 1.0, 1.0);
        let (required, forbidden) = self.regions();
        move |streamline| {
            let points: Vec<Vec3> =
                streamline.iter().step_by(STRIDE).map(|&point| in_template(point) * mirror).collect();
            let enters = |region: &Region| {
                points.iter().any(|point| (0..3).all(|a| (region[a][0]..=region[a][1]).contains(&point[a])))
            };
            required.iter().all(enters) && !forbidden.iter().any(enters)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_streamline_joins_only_its_own_side() {
        let shift = Vec3::new(40.0, -10.0, 5.0);
        let warp = Warp::from_affine(glam::DAffine3::from_translation(-shift.as_dvec3()), Grid::centred([1; 3], 1.0));
        let descending: Vec<Vec3> = (0..200)
            .map(|i| Vec3::new(-22.0, -24.0, 65.0).lerp(Vec3::new(-10.0, -18.0, -30.0), i as f32 / 200.0) + shift)
            .collect();
        let members: Vec<_> = <Bundle as clap::ValueEnum>::value_variants()
            .iter()
            .filter(|bundle| bundle.filter(&warp)(&descending))
            .collect();
        assert_eq!(members, [&Bundle::CstLeft]);
    }
}
