//! Two fibres in one voxel: their signal, and what the program's own three fits make of it.

use egui::{Color32, Sense, Slider, Ui};
use glam::{Vec2, Vec3};

use crate::app::stage::Stage;
use crate::app::viewport::Graphics;
use crate::app::widgets::{AMBER, RED, hint};
use crate::diffusion::{
    Deconvolver, Density, Dwi, Fod, Gradient, Manifold, Response, Tensor, fit_odfs, fit_tensors, sh,
};
use crate::error::Result;
use crate::render::{DrawList, GlyphShape, Look};
use crate::volume::{Grid, MaskIndex, Volume};

/// Of one fibre, along and across it, in mm²/s.
const DIFFUSIVITIES: [f32; 2] = [1.7e-3, 3e-4];
const DIRECTIONS: usize = 90;
const SHARES: std::ops::RangeInclusive<f32> = 0.0..=100.0;
/// A lower peak, beside the highest, is ringing.
const LEAST_PEAK: f32 = 0.15;

#[derive(Clone, Copy, PartialEq)]
struct Knobs {
    angle_degrees: f32,
    second_percent: f32,
    /// In s/mm².
    b: f32,
}

struct Fits {
    signal: Density,
    tensor: Tensor,
    odf: Density,
    fod: Fod,
}

#[derive(Clone, Copy)]
enum Model {
    Signal,
    Tensor,
    Odf,
    Fod,
}

/// The experiment with two fibres in one voxel.
pub struct Crossing {
    knobs: Knobs,
    fitted: Option<(Knobs, Result<Fits>)>,
    stages: [Stage<Knobs>; 4],
    /// Of all four. At zero the fibres lie in the screen.
    orbit: Vec2,
}

impl Default for Crossing {
    fn default() -> Self {
        let knobs = Knobs { angle_degrees: 70.0, second_percent: 50.0, b: 2000.0 };
        Self { knobs, fitted: None, stages: Default::default(), orbit: Vec2::ZERO }
    }
}

impl Knobs {
    /// Each direction with its share. The first runs from left to right.
    fn fibres(&self) -> [(Vec3, f32); 2] {
        let (sine, cosine) = self.angle_degrees.to_radians().sin_cos();
        let share = self.second_percent / 100.0;
        [(Vec3::X, 1.0 - share), (Vec3::new(cosine, 0.0, sine), share)]
    }

    fn present_fibres(&self) -> impl Iterator<Item = Vec3> {
        self.fibres().into_iter().filter(|fibre| fibre.1 > 0.0).map(|fibre| fibre.0)
    }

    /// As a share of the unweighted signal.
    fn signal(&self, Gradient { b, direction, .. }: Gradient) -> f32 {
        let [along, across] = DIFFUSIVITIES;
        let of_fibre = |axis: Vec3| (-b * (across + (along - across) * direction.dot(axis).powi(2))).exp();
        self.fibres().into_iter().map(|(axis, share)| share * of_fibre(axis)).sum()
    }

    fn fit(&self) -> Result<Fits> {
        const UNWEIGHTED_SIGNAL: f32 = 1000.0;
        let directions = sh::hemisphere(DIRECTIONS);
        let weighted = directions.iter().map(|&direction| Gradient::new(self.b, direction));
        let signal: Vec<f32> = weighted.clone().map(|gradient| self.signal(gradient)).collect();
        let gradients: Vec<Gradient> = [Gradient::new(0.0, Vec3::ZERO)].into_iter().chain(weighted).collect();
        let frames = gradients.iter().map(|&gradient| vec![UNWEIGHTED_SIGNAL * self.signal(gradient)]).collect();
        let grid = Grid { dims: [1; 3], world_from_voxel: glam::DAffine3::IDENTITY };
        let dwi = Dwi { grid, frames, gradients, phase_axis: None };
        let voxel = MaskIndex::new(&Volume::filled(grid, true));
        let response = Response::of_fibre(DIFFUSIVITIES[0], DIFFUSIVITIES[1], self.b);
        Ok(Fits {
            tensor: fit_tensors(&dwi, voxel.clone())?.values[0],
            odf: fit_odfs(&dwi, voxel)?.values[0].density(),
            fod: Deconvolver::new(&directions, response)?.deconvolve(&signal),
            signal: Density(sh::Projector::new(DIRECTIONS).project(signal)),
        })
    }

    /// What some directions make of the fibres.
    fn verdict(&self, found: &[Vec3]) -> (String, bool) {
        /// A streamline that keeps further than this from a fibre leaves it within a centimetre or two.
        const NEAR_DEGREES: f32 = 12.0;
        let miss = |fibre: Vec3| found.iter().map(|&peak| degrees_between(peak, fibre)).fold(90.0, f32::min);
        let misses: Vec<f32> = self.present_fibres().map(miss).collect();
        let count = if found.len() == 1 { "One direction".to_owned() } else { format!("{} directions", found.len()) };
        let degrees: Vec<String> = misses.iter().map(|miss| format!("{miss:.0}°")).collect();
        (format!("{count}, off by {}", degrees.join(" and ")), misses.iter().all(|&miss| miss < NEAR_DEGREES))
    }
}

fn degrees_between(a: Vec3, b: Vec3) -> f32 {
    a.dot(b).abs().min(1.0).acos().to_degrees()
}

impl Model {
    const ALL: [Self; 4] = [Self::Signal, Self::Tensor, Self::Odf, Self::Fod];

    fn title_and_lesson(self) -> (&'static str, &'static str) {
        match self {
            Self::Signal => {
                ("Signal", "What the scanner measures. It is weakest along a fibre, where water moves most.")
            }
            Self::Tensor => ("Tensor", "An ellipsoid has one long axis. Between two fibres it points along neither."),
            Self::Odf => ("ODF", "Where water is likely to go. Its lobes are broad, and merge at narrow angles."),
            Self::Fod => ("FOD", "The signal with one fibre's blur taken out. Each lobe's size is its fibre's share."),
        }
    }

    fn draw(self, list: &mut DrawList, fits: &Fits) {
        let look = Look { min_max: false, ..Look::default() };
        match self {
            Self::Signal => list.add_odf(Vec3::ZERO, &fits.signal, 1.35, &look),
            Self::Tensor => list.add_tensor(Vec3::ZERO, &fits.tensor, 1.0, GlyphShape::Ellipsoid),
            Self::Odf => list.add_odf(Vec3::ZERO, &fits.odf, 1.0, &look),
            Self::Fod => {
                let highest = fits.fod.peaks().first().map_or(1.0, |peak| peak.amplitude);
                list.add_fod(Vec3::ZERO, &fits.fod, 1.0, &Look { window: [0.0, highest], ..look });
            }
        }
    }

    fn directions(self, fits: &Fits) -> Option<Vec<Vec3>> {
        Some(match self {
            Self::Signal => return None,
            Self::Tensor => vec![fits.tensor.principal_direction()],
            Self::Odf => fits.odf.root().peaks().into_iter().filter(|&peak| peak != Vec3::ZERO).collect(),
            Self::Fod => fits.fod.peaks().above_share(LEAST_PEAK).iter().map(|peak| peak.direction).collect(),
        })
    }
}

impl Crossing {
    /// The knobs: the angle, the second fibre's share and the b-value.
    pub fn controls(&mut self, ui: &mut Ui) {
        ui.heading("Cross two fibres");
        ui.label("Drag the second fibre: around for its angle, and outwards for its share.");
        diagram(ui, &mut self.knobs);
        ui.add(Slider::new(&mut self.knobs.angle_degrees, 0.0..=90.0).integer().suffix("°").text("Angle"));
        ui.add(Slider::new(&mut self.knobs.second_percent, SHARES).integer().suffix("%").text("Second fibre's share"));
        ui.add(Slider::new(&mut self.knobs.b, 500.0..=3000.0).step_by(100.0).integer().text("b (s/mm²)"));
        hint(ui, "A clinical scan has a b of about 1000. A higher one tells fibres apart better, and is noisier.");
        ui.separator();
        ui.label(format!(
            "The signal is simulated along {DIRECTIONS} directions, with no noise, and fitted as a real scan would be. \
             The white lines are the true fibres. Drag a glyph to turn all four."
        ));
    }

    /// The signal and its three fits as glyphs. They are fitted again only when a knob has moved.
    pub fn show(&mut self, ui: &mut Ui, graphics: &mut Graphics) {
        /// The room under a glyph for its text.
        const TEXT_HEIGHT: f32 = 92.0;
        let knobs = self.knobs;
        self.fitted.take_if(|fitted| fitted.0 != knobs);
        let fits = match &self.fitted.get_or_insert_with(|| (knobs, knobs.fit())).1 {
            Ok(fits) => fits,
            Err(error) => {
                ui.colored_label(RED, error.to_string());
                return;
            }
        };
        let height = (0.5 * ui.available_height() - TEXT_HEIGHT).max(100.0);
        for (models, stages) in Model::ALL.chunks(2).zip(self.stages.chunks_mut(2)) {
            ui.columns(2, |columns| {
                for ((ui, model), stage) in columns.iter_mut().zip(models).zip(stages) {
                    let (title, lesson) = model.title_and_lesson();
                    let size = egui::vec2(ui.available_width(), height);
                    ui.heading(title);
                    stage.orbit = self.orbit;
                    let name = format!("{title} of the crossing");
                    let width = 2.8 * (size.x / size.y).max(1.0);
                    stage.show(ui, graphics, (&name, size, width), knobs, |list, _| {
                        model.draw(list, fits);
                        for fibre in knobs.present_fibres() {
                            list.add_stick(Vec3::ZERO, fibre, 1.35);
                        }
                    });
                    self.orbit = stage.orbit;
                    finding(ui, *model, fits, &knobs);
                    hint(ui, lesson);
                }
            });
        }
    }
}

fn finding(ui: &mut Ui, model: Model, fits: &Fits, knobs: &Knobs) {
    const GREEN: Color32 = Color32::from_rgb(130, 220, 140);
    let Some(directions) = model.directions(fits) else {
        let percent = |direction| 100.0 * knobs.signal(Gradient::new(knobs.b, direction));
        ui.label(format!(
            "{:.0}% is left along the first fibre, and {:.0}% across both",
            percent(Vec3::X),
            percent(Vec3::Y)
        ));
        return;
    };
    let (mut text, is_right) = knobs.verdict(&directions);
    if matches!(model, Model::Tensor) {
        let alone = Tensor::prolate(Vec3::X, DIFFUSIVITIES[0], DIFFUSIVITIES[1]).anisotropy();
        text += &format!(". FA {:.2}, where one fibre has {alone:.2}", fits.tensor.anisotropy());
    }
    ui.colored_label(if is_right { GREEN } else { AMBER }, text);
}

/// The two fibres, each as long and thick as its share, with a handle on the second.
fn diagram(ui: &mut Ui, knobs: &mut Knobs) {
    /// The length of a fibre with no share, beside that of one with all. It leaves the handle something to turn on.
    const SHORTEST: f32 = 0.3;
    let (rect, response) = ui.allocate_exact_size(egui::vec2(ui.available_width(), 200.0), Sense::click_and_drag());
    response.widget_info(|| egui::WidgetInfo::labeled(egui::Role::Image, true, "The two fibres; drag the second"));
    let reach = 0.5 * rect.size().min_elem() - 8.0;
    if let Some(pointer) = response.on_hover_cursor(egui::CursorIcon::Grab).interact_pointer_pos() {
        let offset = pointer - rect.center();
        // A fibre has two ends, and either may be dragged.
        let tip = if offset.x - offset.y < 0.0 { -offset } else { offset };
        knobs.angle_degrees = (-tip.y).atan2(tip.x).to_degrees().clamp(0.0, 90.0).round();
        knobs.second_percent = (100.0 * (tip.length() / reach - SHORTEST) / (1.0 - SHORTEST)).clamp(0.0, 100.0).round();
    }
    let painter = ui.painter_at(rect);
    painter.rect_filled(rect, 4.0, Color32::BLACK);
    let mut tip = egui::Vec2::ZERO;
    for ((axis, share), colour) in knobs.fibres().into_iter().zip([Color32::LIGHT_RED, Color32::LIGHT_BLUE]) {
        tip = egui::vec2(axis.x, -axis.z) * reach * (SHORTEST + (1.0 - SHORTEST) * share);
        painter.line_segment([rect.center() - tip, rect.center() + tip], (1.0 + 14.0 * share, colour));
    }
    painter.circle(rect.center() + tip, 7.0, Color32::WHITE, (1.5, Color32::DARK_BLUE));
}
