//! Water among fibres that all run one way, and the tensor that sums it up.

use egui::{Color32, Sense, Slider, Ui};
use glam::{Vec2, Vec3};
use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};

use crate::app::stage::{Stage, tensor_measures};
use crate::app::viewport::{Graphics, to_egui};
use crate::app::widgets::hint;
use crate::diffusion::Tensor;
use crate::render::GlyphShape;

/// In mm²/s.
const FREE_WATER: f32 = 3e-3;
/// In a tight bundle: along it, and across it.
const IN_BUNDLE: [f32; 2] = [1.7e-3, 3e-4];

#[derive(Clone, Copy, PartialEq)]
struct Knobs {
    /// From left-right towards up-down.
    angle_degrees: f32,
    /// From free water to a tight bundle.
    packing_percent: f32,
}

/// The first experiment: fibres that can be turned, and taken away.
pub struct OneFibre {
    knobs: Knobs,
    stage: Stage<Knobs>,
}

impl Default for OneFibre {
    fn default() -> Self {
        let mut stage = Stage::default();
        // The fibres lie in the screen, as they do in the drawing beside it.
        stage.orbit = Vec2::ZERO;
        Self { knobs: Knobs { angle_degrees: 20.0, packing_percent: 100.0 }, stage }
    }
}

impl Knobs {
    /// Along the fibres, and across them.
    fn diffusivities(&self) -> [f32; 2] {
        IN_BUNDLE.map(|hindered| FREE_WATER * (hindered / FREE_WATER).powf(self.packing_percent / 100.0))
    }

    fn tensor(&self) -> Tensor {
        let (sine, cosine) = self.angle_degrees.to_radians().sin_cos();
        let [along, across] = self.diffusivities();
        Tensor::prolate(Vec3::new(cosine, 0.0, sine), along, across)
    }
}

impl OneFibre {
    /// The sliders, and the measures of the tensor.
    pub fn controls(&mut self, ui: &mut Ui) {
        ui.heading("Water in a fibre");
        ui.label("Water never rests. Nerve fibres let it wander along them, and hold it back across them.");
        ui.add(Slider::new(&mut self.knobs.packing_percent, 0.0..=100.0).integer().suffix("%").text("Fibres"));
        ui.add(Slider::new(&mut self.knobs.angle_degrees, 0.0..=180.0).integer().suffix("°").text("Direction"));
        hint(ui, "Take the fibres away, and what is left is fluid.");
        ui.separator();
        tensor_measures(ui, &self.knobs.tensor());
    }

    /// The molecules beside the glyph.
    pub fn show(&mut self, ui: &mut Ui, graphics: &mut Graphics) {
        /// The room for the text above and below.
        const TEXT_HEIGHT: f32 = 90.0;
        let knobs = self.knobs;
        let height = (ui.available_height() - TEXT_HEIGHT).clamp(100.0, 0.6 * ui.available_width().max(200.0));
        ui.spacing_mut().item_spacing.x = 16.0;
        ui.columns_const(|[left, right]| {
            let size = egui::vec2(left.available_width(), height);
            left.heading("Where the water gets to");
            cloud(left, size, &knobs);
            hint(
                left,
                "Every dot is a molecule that set out from the middle a moment ago. A scan measures this spread.",
            );
            right.heading("Its tensor");
            let width = 2.6 * (size.x / size.y).max(1.0);
            self.stage.show(right, graphics, ("The fibre's tensor", size, width), knobs, |list, _| {
                list.add_tensor(Vec3::ZERO, &knobs.tensor(), 1.0, GlyphShape::Ellipsoid);
            });
            hint(right, "It is longest where water moves most. Red is left-right, and blue up-down. Drag to turn it.");
        });
    }
}

/// The fibres, and molecules scattered as the tensor says.
fn cloud(ui: &mut Ui, size: egui::Vec2, knobs: &Knobs) {
    const MOLECULES: usize = 400;
    /// To each side of the middle.
    const FIBRES: i32 = 30;
    let (rect, response) = ui.allocate_exact_size(size, Sense::hover());
    response.widget_info(|| egui::WidgetInfo::labeled(egui::Role::Image, true, "Molecules among the fibres"));
    let painter = ui.painter_at(rect);
    painter.rect_filled(rect, 0.0, Color32::BLACK);
    let along = Vec2::from_angle(-knobs.angle_degrees.to_radians());
    let unit = size.min_elem();
    let ink = Color32::from_rgb(110, 95, 70).gamma_multiply(knobs.packing_percent / 100.0);
    for fibre in -FIBRES..FIBRES {
        let middle = rect.center() + to_egui(0.045 * unit * (fibre as f32 + 0.5) * along.perp());
        let reach = to_egui(size.length() * along);
        painter.line_segment([middle - reach, middle + reach], (2.0, ink));
    }
    // The distance gone grows as the root of the diffusivity.
    let spread = Vec2::from(knobs.diffusivities().map(|value| 0.19 * unit * (value / FREE_WATER).sqrt()));
    let mut random = ChaCha8Rng::seed_from_u64(0);
    for _ in 0..MOLECULES {
        let step = Vec2::from([(); 2].map(|()| -> f32 { StandardNormal.sample(&mut random) }));
        painter.circle_filled(rect.center() + to_egui(along.rotate(spread * step)), 2.0, Color32::LIGHT_BLUE);
    }
}
