//! Shaping a tensor, and interpolating between two.

use egui::{Color32, Slider, Ui};
use glam::{Mat3, Vec3};

use crate::app::stage::{Stage, shape_choice, tensor_measures};
use crate::app::viewport::Graphics;
use crate::diffusion::{LogDomain, Manifold, Tensor};
use crate::render::GlyphShape;
use crate::volume::Channels;

const STEPS: usize = 7;

#[derive(Clone, Copy, PartialEq)]
struct Knobs {
    /// In µm²/ms.
    eigenvalues: [f32; 3],
    /// Between the two ends of the interpolation.
    angle_degrees: f32,
    shape: GlyphShape,
}

/// The experiment with a single tensor.
pub struct OneTensor {
    knobs: Knobs,
    single: Stage<Knobs>,
    paths: [Stage<Knobs>; 2],
}

impl Default for OneTensor {
    fn default() -> Self {
        let knobs = Knobs { eigenvalues: [1.7, 0.3, 0.3], angle_degrees: 80.0, shape: GlyphShape::Ellipsoid };
        Self { knobs, single: Stage::default(), paths: Default::default() }
    }
}

impl Knobs {
    fn tensor(&self) -> Tensor {
        Tensor::from_matrix(Mat3::from_diagonal(1e-3 * Vec3::from(self.eigenvalues)))
    }

    /// From the tensor to its turned copy, in a straight line through the matrices or through their logarithms.
    fn path(&self, logarithmic: bool) -> [Tensor; STEPS] {
        fn mix<T: Channels>(from: T, to: T, share: f32) -> T {
            let mut mixed = from.scaled(1.0 - share);
            mixed.add_scaled(&to, share);
            mixed
        }
        let from = self.tensor();
        let to = self.tensor().rotated(Mat3::from_rotation_y(self.angle_degrees.to_radians()));
        std::array::from_fn(|step| {
            let share = step as f32 / (STEPS - 1) as f32;
            if logarithmic { mix(from.log(), to.log(), share).exp() } else { mix(from, to, share) }
        })
    }
}

impl OneTensor {
    /// The tensor's glyph, above its Euclidean and log-Euclidean interpolations.
    pub fn show(&mut self, ui: &mut Ui, graphics: &mut Graphics) {
        let knobs = self.knobs;
        let width = ui.available_width();
        let height = ui.available_height() - 84.0;
        let longest = |tensor: &Tensor| 1e3 * tensor.eigen().values.x;
        ui.strong("One tensor. Drag to turn it.");
        let stage = ("The tensor's glyph", egui::vec2(width, 0.44 * height), 6.6 * width / (0.44 * height));
        self.single.show(ui, graphics, stage, knobs, |list, _| {
            list.add_tensor(Vec3::ZERO, &knobs.tensor(), longest(&knobs.tensor()), knobs.shape)
        });

        let titles = [
            "Euclidean: averaging the matrices makes the middle swell",
            "Log-Euclidean: averaging their logarithms keeps the volume",
        ];
        for (index, title) in titles.into_iter().enumerate() {
            ui.strong(title);
            let path = knobs.path(index == 1);
            let size = egui::vec2(width, 0.28 * height);
            let spacing = 2.2 * longest(&path[0]) * (width / STEPS as f32 / (size.y - 22.0)).max(1.0);
            let rect =
                self.paths[index].show(ui, graphics, (title, size, spacing * STEPS as f32), knobs, |list, right| {
                    for (step, tensor) in path.iter().enumerate() {
                        list.add_tensor(
                            right * spacing * (step as f32 - 0.5 * (STEPS - 1) as f32),
                            tensor,
                            longest(tensor),
                            knobs.shape,
                        );
                    }
                });
            self.paths[1 - index].orbit = self.paths[index].orbit;
            for (step, tensor) in path.iter().enumerate() {
                let text = format!("volume ×{:.2}", tensor.matrix().determinant() / path[0].matrix().determinant());
                let at = rect.lerp_inside(egui::vec2((step as f32 + 0.5) / STEPS as f32, 0.0)) + egui::vec2(0.0, 3.0);
                ui.painter().text(
                    at,
                    egui::Align2::CENTER_TOP,
                    text,
                    egui::FontId::proportional(12.0),
                    Color32::from_gray(220),
                );
            }
        }
    }

    /// The knobs for the eigenvalues and the angle, with the measures that follow from them.
    pub fn controls(&mut self, ui: &mut Ui) {
        let knobs = &mut self.knobs;
        ui.heading("Shape a tensor");
        ui.label("Each eigenvalue is the diffusivity along one axis, in µm²/ms.");
        for (value, name) in knobs.eigenvalues.iter_mut().zip(["Left-right", "Front-back", "Up-down"]) {
            ui.add(Slider::new(value, 0.2..=3.0).text(name));
        }
        ui.horizontal_wrapped(|ui| {
            for (name, values) in [
                ("White matter", [1.7, 0.3, 0.3]),
                ("Crossing", [1.1, 0.3, 1.0]),
                ("Cortex", [0.9, 0.8, 0.75]),
                ("Fluid", [3.0; 3]),
            ] {
                if ui.button(name).clicked() {
                    knobs.eigenvalues = values;
                }
            }
        });
        shape_choice(ui, &mut knobs.shape);
        ui.separator();
        tensor_measures(ui, &knobs.tensor());
        ui.separator();
        ui.heading("Interpolate");
        ui.add(Slider::new(&mut knobs.angle_degrees, 0.0..=90.0).suffix("°").text("Angle between ends"));
        let swelling = |logarithmic| {
            knobs.path(logarithmic)[STEPS / 2].matrix().determinant() / knobs.tensor().matrix().determinant()
        };
        ui.label(format!(
            "Halfway, the Euclidean tensor has {:.2} times the volume of the ends, and the log-Euclidean one {:.2}.",
            swelling(false),
            swelling(true)
        ));
        ui.label("That swelling would invent diffusion, which is why dtisynth averages and predicts logarithms.");
    }
}
