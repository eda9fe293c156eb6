//! What is written over a view. The window and the PNG writer each paint the same marks.

use glam::{Vec2, Vec3};

use super::colour::{OUTLINE_COLOUR, TISSUE_COLOURS, kind_key};
use super::glyphs::direction_colour;
use super::{Camera, Layer, Role, Scene, ViewKind};

const TEXT: [u8; 3] = [225; 3];
const AMBER: [u8; 3] = [255, 196, 64];
const MARGIN: f32 = 7.0;

/// The point of a text's box that is placed: 0 is left or top, 1 right or bottom.
pub type Anchor = Vec2;

/// Lengths are in points, from the view's top left corner.
#[derive(Clone, Debug, PartialEq)]
pub enum Mark {
    Text { text: String, at: Vec2, anchor: Anchor, size: f32, colour: [u8; 3] },
    Box { from: Vec2, to: Vec2, colour: [u8; 3] },
    Line { from: Vec2, to: Vec2, colour: [u8; 3] },
}

impl Mark {
    /// The width of a line.
    pub const STROKE: f32 = 1.5;
}

struct Marks {
    marks: Vec<Mark>,
    /// Of the view.
    size: Vec2,
}

/// The marks of one view. The notice on synthetic data is there even with `everything` off.
pub fn annotate(scene: &Scene, kind: ViewKind, camera: &Camera, pixels_per_point: f32, everything: bool) -> Vec<Mark> {
    let mut marks = Marks { marks: Vec::new(), size: camera.size.as_vec2() / pixels_per_point };
    if let Some(notice) = scene.notice(kind) {
        marks.text(notice, Vec2::new(1.0, 1.0), Vec2::ZERO, (marks.size.x / 16.0).min(12.0), AMBER);
    }
    if !everything {
        return marks.marks;
    }
    let title = match kind {
        ViewKind::Slice(plane) => format!(
            "{}  {}{} = {:.0} mm",
            kind.name(),
            ["x", "y", "z"][plane.normal()],
            if scene.frame_from_world == glam::DAffine3::IDENTITY { "" } else { "'" },
            scene.focus()[plane.normal()].round() + 0.0
        ),
        ViewKind::Solid => kind.name().to_owned(),
    };
    if let Some(point) = scene.divider.filter(|_| kind != ViewKind::Solid) {
        let x = camera.pixel_from_world(point).x / pixels_per_point;
        marks.marks.push(Mark::Box {
            from: Vec2::new(x - 0.75, 0.0),
            to: Vec2::new(x + 0.75, marks.size.y),
            colour: TEXT,
        });
    }
    marks.text(&title, Vec2::ZERO, Vec2::ZERO, 12.0, TEXT);
    for (line, text) in scene.caption.iter().enumerate() {
        marks.text(text, Vec2::ZERO, Vec2::Y * (18.0 + 14.0 * line as f32), 11.0, TEXT);
    }
    marks.ruler(scene, kind, camera, pixels_per_point);
    marks.orientation(kind, camera);
    marks.scale_bar(camera.mm_per_pixel * pixels_per_point);
    let top_image = scene.drawn(kind).rfind(|layer| layer.role.is_image());
    let mut key = Vec::new();
    if scene
        .drawn(kind)
        .any(|layer| !layer.role.is_scalar() && layer.data.has_directions() && layer.look.colour.is_none())
    {
        key.extend(direction_key());
    }
    if top_image.is_some_and(|layer| layer.role == Role::Tissue) {
        key.extend(TISSUE_COLOURS);
    }
    if top_image.is_some_and(|layer| layer.role == Role::Lesion) {
        key.extend(crate::diffusion::LesionKind::ALL.map(kind_key));
    }
    if scene.drawn(kind).any(|layer| layer.role == Role::Outline && !layer.is_blank) {
        key.push(("Abnormal", OUTLINE_COLOUR));
    }
    let regions = scene.drawn(kind).filter(|layer| layer.role == Role::Region);
    key.extend(regions.filter_map(|layer| Some((layer.name.as_str(), layer.look.colour?))));
    if scene.drawn(kind).any(|layer| layer.expected.is_some()) {
        key.push(("Dashed: expected", [170; 3]));
    }
    if scene.drawn(kind).any(|layer| layer.role == Role::Odfs && layer.look.min_max) {
        key.push(("ODFs stretched", TEXT));
    }
    if kind == ViewKind::Solid {
        /// More would run up over the brain.
        const MOST_NAMED: usize = 6;
        let named: Vec<_> = scene.drawn(kind).filter_map(|layer| Some((&layer.name, layer.look.colour?))).collect();
        for (line, (name, colour)) in named.iter().enumerate().filter(|_| named.len() <= MOST_NAMED) {
            // Above the scale bar, where the brain leaves most room.
            marks.text(name, Vec2::Y, Vec2::Y * (-22.0 - 13.0 * line as f32), 11.0, *colour);
        }
    }
    for (line, (label, colour)) in key.into_iter().enumerate() {
        marks.text(label, Vec2::X, Vec2::Y * 13.0 * line as f32, 11.0, colour);
    }
    if let Some(layer) = top_image.filter(|layer| {
        layer.role.is_scalar()
            && (layer.role != Role::T1 || scene.drawn(kind).filter(|layer| layer.role != Role::Outline).count() == 1)
    }) {
        marks.colour_bar(layer);
    }
    marks.marks
}

impl Marks {
    /// Places text against the view's edges, at the side that `anchor` names.
    fn text(&mut self, text: &str, anchor: Anchor, offset: Vec2, size: f32, colour: [u8; 3]) {
        let at = MARGIN + (self.size - 2.0 * MARGIN) * anchor + offset;
        self.marks.push(Mark::Text { text: text.to_owned(), at, anchor, size, colour });
    }

    /// In 3D, and on the slices that pass through either end.
    fn ruler(&mut self, scene: &Scene, kind: ViewKind, camera: &Camera, pixels_per_point: f32) {
        const COLOUR: [u8; 3] = [255, 255, 255];
        let Some(ends) = scene.ruler else { return };
        let ends = ends.map(|end| scene.frame_from_world.transform_point3(end));
        if let ViewKind::Slice(plane) = kind {
            let axis = plane.normal();
            if ends.iter().all(|end| (*end - scene.focus())[axis].abs() > 0.5 * scene.step_mm()[axis]) {
                return;
            }
        }
        let [from, to] = ends.map(|end| camera.pixel_from_world(end) / pixels_per_point);
        let across = 4.0 * (to - from).normalize_or(Vec2::X).perp();
        for [from, to] in [[from, to], [from - across, from + across], [to - across, to + across]] {
            self.marks.push(Mark::Line { from, to, colour: COLOUR });
        }
        let text = format!("{:.1} mm", ends[0].distance(ends[1]));
        let at = Vec2::new(from.midpoint(to).x, from.y.min(to.y) - 6.0);
        self.marks.push(Mark::Text { text, at, anchor: Vec2::new(0.5, 1.0), size: 12.0, colour: COLOUR });
    }

    fn orientation(&mut self, kind: ViewKind, camera: &Camera) {
        for (axis, letters) in [["L", "R"], ["P", "A"], ["I", "S"]].into_iter().enumerate() {
            let on_screen = (camera.axes.transpose() * Vec3::AXES[axis]).truncate() * Vec2::new(1.0, -1.0);
            for (sign, letter) in [-1.0, 1.0].into_iter().zip(letters).filter(|_| on_screen.length() > 0.3) {
                let towards = sign * on_screen / if kind == ViewKind::Solid { on_screen.length() } else { 1.0 };
                // The notice shares the bottom edge, and in a narrow view reaches its middle.
                let lift = if towards.y > 0.9 && self.size.x < 380.0 { -14.0 } else { 0.0 };
                self.text(letter, 0.5 + 0.5 * towards, Vec2::Y * lift, 15.0, TEXT);
            }
        }
    }

    fn scale_bar(&mut self, mm_per_point: f32) {
        let longest_mm = 0.2 * self.size.x * mm_per_point;
        let decade = 10.0_f32.powf(longest_mm.log10().floor());
        let length_mm = [5.0, 2.0, 1.0]
            .map(|digit| digit * decade)
            .into_iter()
            .find(|&length| length <= longest_mm)
            .unwrap_or(decade);
        let from = Vec2::new(MARGIN, self.size.y - MARGIN - 2.0);
        self.marks.push(Mark::Box { from, to: from + Vec2::new(length_mm / mm_per_point, 2.0), colour: TEXT });
        self.text(&format!("{} mm", short(length_mm)), Vec2::Y, Vec2::Y * -4.0, 11.0, TEXT);
    }

    fn colour_bar(&mut self, layer: &Layer) {
        const STEPS: usize = 32;
        let height = (0.22 * self.size.y).min(110.0);
        let top = self.size.y * 0.5 + 32.0;
        for step in 0..STEPS {
            let from = Vec2::new(self.size.x - MARGIN - 8.0, top + height * step as f32 / STEPS as f32);
            let colour = layer.look.colour_map.colour(1.0 - step as f32 / (STEPS - 1) as f32);
            self.marks.push(Mark::Box { from, to: from + Vec2::new(8.0, height / STEPS as f32 + 0.5), colour });
        }
        for (value, y) in layer.look.window.into_iter().zip([top + height, top]) {
            let at = Vec2::new(self.size.x - MARGIN - 11.0, y);
            self.marks.push(Mark::Text {
                text: short(value),
                at,
                anchor: Vec2::new(1.0, 0.5),
                size: 11.0,
                colour: TEXT,
            });
        }
    }
}

fn direction_key() -> [(&'static str, [u8; 3]); 3] {
    let colour = |axis| (direction_colour(axis).max(Vec3::splat(0.35)) * 255.0).to_array().map(|channel| channel as u8);
    [("L-R", colour(Vec3::X)), ("P-A", colour(Vec3::Y)), ("I-S", colour(Vec3::Z))]
}

/// Three significant digits, with no trailing zeros.
pub fn short(value: f32) -> String {
    let rounded: f32 = format!("{value:.2e}").parse().unwrap_or(value);
    if rounded == 0.0 || (1e-3..1e6).contains(&rounded.abs()) { rounded.to_string() } else { format!("{rounded:e}") }
}
