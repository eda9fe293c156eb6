//! The axial slices of an export, with their notice and their key burned in.

use glam::{DVec3, UVec2, Vec2};

use crate::error::Result;
use crate::formats::dicom::ColourSlice;
use crate::render::{Camera, Mark, OUTLINE_COLOUR, Plane, Role, Scene, ViewKind, draw_on_cpu, paint};
use crate::study::BundleEntry;
use crate::track::Status;

const SIDE: u32 = 512;
const AXIAL: ViewKind = ViewKind::Slice(Plane::Axial);

/// From the foot of the brain to its top, seen from below as an archive expects.
pub struct Stack {
    scene: Scene,
    notice: &'static str,
    key: Vec<(String, [u8; 3])>,
    /// The brain's box, in the scene's frame.
    bounds: [DVec3; 2],
    step_mm: f64,
}

impl Stack {
    /// Of a scene with colour FA. Every slice bears the `notice`.
    pub fn of(mut scene: Scene, bundles: &[BundleEntry], notice: &'static str) -> Self {
        /// Under bundles, which have the same colours.
        const DIMMED: f32 = 0.5;
        scene.radiological = true;
        scene.show_only(&[Role::T1, Role::ColorFa, Role::Outline, Role::Tracts]);
        let has_bundles = scene.layers.iter().any(|layer| layer.role == Role::Tracts);
        let mut step_mm = 1.0;
        for layer in scene.layers.iter_mut().filter(|layer| layer.role == Role::ColorFa) {
            layer.look.opacity = if has_bundles { DIMMED } else { 1.0 };
            step_mm = layer.data.grid().map_or(step_mm, |grid| grid.spacing_mm().min_element().clamp(1.0, 3.0));
        }
        Self { bounds: scene.bounds(), key: key(&scene, bundles), scene, notice, step_mm }
    }

    /// How many slices there are.
    pub fn count(&self) -> usize {
        ((self.bounds[1].z - self.bounds[0].z) / self.step_mm) as usize + 1
    }

    /// Draws one, counted from 0.
    pub fn slice(&self, index: usize) -> Result<ColourSlice> {
        /// Leaves room for the scalp and the writing.
        const MARGIN: f64 = 1.3;
        let [low, high] = self.bounds;
        let centre = low.midpoint(high).with_z(low.z + self.step_mm * index as f64);
        let scene = Scene { cursor: self.scene.world_from_frame(centre), ..self.scene.clone() };
        let camera = Camera {
            centre,
            axes: Plane::Axial.camera_axes(scene.radiological),
            mm_per_pixel: (MARGIN * (high - low).truncate().max_element() / f64::from(SIDE)) as f32,
            size: UVec2::splat(SIDE),
        };
        let mut pixels = draw_on_cpu(&scene, AXIAL, camera);
        paint(&mut pixels, &self.marks(), 1.0)?;
        let world = |pixel: Vec2| scene.world_from_frame(camera.world_from_pixel(pixel + 0.5));
        let origin = world(Vec2::ZERO);
        let step = |axis: Vec2| (world(SIDE as f32 * axis) - origin) / f64::from(SIDE);
        Ok(ColourSlice { pixels, origin, steps: Vec2::AXES.map(step), thickness_mm: self.step_mm })
    }

    fn marks(&self) -> Vec<Mark> {
        const WHITE: [u8; 3] = [235; 3];
        let mark = |text: &str, anchor: Vec2, line: f32, size, colour| {
            let at = 5.0 + (SIDE as f32 - 10.0) * anchor + Vec2::Y * 14.0 * line;
            Mark::Text { text: text.to_owned(), at, anchor, size, colour }
        };
        let mut marks = vec![
            mark(self.notice, Vec2::new(0.5, 1.0), 0.0, 20.0, [255, 196, 64]),
            mark("R", Vec2::new(0.0, 0.5), 0.0, 18.0, WHITE),
            mark("L", Vec2::new(1.0, 0.5), 0.0, 18.0, WHITE),
        ];
        for (line, (text, colour)) in
            [("L-R", [255, 90, 90]), ("P-A", [90, 255, 90]), ("I-S", [110, 110, 255])].into_iter().enumerate()
        {
            marks.push(mark(text, Vec2::X, line as f32, 13.0, colour));
        }
        for (line, (text, colour)) in self.key.iter().enumerate() {
            marks.push(mark(text, Vec2::ZERO, line as f32, 13.0, *colour));
        }
        marks
    }
}

/// Names the outline, and each traced bundle with what became of it, even one that has nothing to draw.
fn key(scene: &Scene, bundles: &[BundleEntry]) -> Vec<(String, [u8; 3])> {
    let has_outline = scene.layers.iter().any(|layer| layer.role == Role::Outline && !layer.is_blank);
    let outline = has_outline.then(|| ("Taken as abnormal".to_owned(), OUTLINE_COLOUR));
    let line = |entry: &BundleEntry| {
        let title = entry.bundle.title();
        let text = match entry.traced?.0.status {
            Status::Found => title,
            Status::Cut => format!("{title}: cut; expected course hatched"),
            status => format!("{title}: {status}"),
        };
        Some((text, entry.bundle.colour()))
    };
    outline.into_iter().chain(bundles.iter().filter_map(line)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::progress::Progress;
    use crate::study::{Tracing, Tracking};

    #[test]
    fn the_key_tells_every_bundle_that_is_not_whole() {
        let mut study = crate::study::tests::study();
        let bundles = vec![crate::track::Bundle::named("cst-right").unwrap()];
        for change in
            study.track(&Tracking::Bundles { bundles, visible: true }, Tracing::default(), &Progress::silent()).unwrap()
        {
            study.apply(change);
        }
        let entry = study.sets[0].bundles().into_iter().find(|entry| entry.traced.is_some()).unwrap();
        let (row, layer) = entry.traced.unwrap();
        for (status, remark) in
            [(Status::Found, ""), (Status::PartlyCut, ": partly cut"), (Status::ThroughOedema, ": runs through oedema")]
        {
            let row = crate::track::BundleRow { status, ..row.clone() };
            let lines = key(&study.scene(0), &[BundleEntry { traced: Some((&row, layer)), ..entry }]);
            let texts: Vec<&str> = lines.iter().map(|(text, _)| text.as_str()).collect();
            assert_eq!(texts, ["Taken as abnormal", &format!("Right corticospinal tract{remark}")]);
        }
    }
}
