//! A student's tour of the sample. Each step sets the cursor and the layers, and asks for one action.

use egui::{Color32, RichText, Ui};

use super::{Page, View};
use crate::app::Shared;
use crate::app::command::{Command, Commands};
use crate::app::widgets::AMBER;
use crate::diffusion::{Manifold, Tensor};
use crate::render::{Data, Look, Role};
use crate::study::{Change, Study, Tracking};
use crate::track::Bundle;

const GREEN: Color32 = Color32::from_rgb(130, 220, 140);

/// Where a step puts the cursor.
#[derive(Clone, Copy)]
enum Place {
    Callosum,
    Ventricle,
    MotorTract,
    Crossing,
}

struct Step {
    title: &'static str,
    lesson: &'static str,
    task: &'static str,
    /// What the task has shown.
    outcome: &'static str,
    place: Place,
    shows: Role,
    bundle: Option<&'static str>,
    is_done: fn(&Shared) -> bool,
}

const STEPS: [Step; 8] = [
    Step {
        title: "Water in a fibre",
        lesson: "Water wanders easily along nerve fibres, and hardly across them. The cursor is in a sheet of fibres. \
                 The first shape on the right shows how far water gets there in each direction: a cigar.",
        task: "Click in the dark fluid just under the cursor, in the coronal view.",
        outcome: "In fluid nothing is in the way, so the cigar has become a ball.",
        place: Place::Callosum,
        shows: Role::T1,
        bundle: None,
        is_done: |shared| tensor_at_cursor(&shared.study).is_some_and(|tensor| tensor.md() > 2e-3),
    },
    Step {
        title: "A tensor",
        lesson: "That shape is a tensor, and every voxel has one. Here they are from close by. The cursor is in \
                 fluid, among grey balls.",
        task: "Click on a long, thin one.",
        outcome: "Its long axis lies along the fibres, and so do its neighbours'.",
        place: Place::Ventricle,
        shows: Role::Tensors,
        bundle: None,
        is_done: |shared| tensor_at_cursor(&shared.study).is_some_and(|tensor| tensor.anisotropy() > 0.45),
    },
    Step {
        title: "How long and thin",
        lesson: "FA puts a tensor's shape into one number: 0 for a ball, and nearly 1 for a needle. In this map the \
                 white matter is bright, because its fibres lie side by side.",
        task: "Click on the dark cortex at the rim of the brain, and read FA on the right.",
        outcome: "Grey matter hinders water too, but alike in every direction, so its FA is low.",
        place: Place::Callosum,
        shows: Role::Fa,
        bundle: None,
        is_done: |shared| {
            tensor_at_cursor(&shared.study).is_some_and(|tensor| tensor.anisotropy() < 0.2 && tensor.md() < 1.8e-3)
        },
    },
    Step {
        title: "The colours",
        lesson: "Colour adds the direction to FA. Red fibres run left and right, green ones front and back, and blue \
                 ones up and down.",
        task: "Click on something bright green.",
        outcome: "These fibres run between the front and the back of the brain.",
        place: Place::Callosum,
        shows: Role::ColorFa,
        bundle: None,
        is_done: |shared| {
            let forwards = shared.study.frame_from_world().matrix3.row(1).as_vec3();
            let is_green = |tensor: Tensor| tensor.principal_direction().dot(forwards).abs() > 0.75;
            tensor_at_cursor(&shared.study).filter(|tensor| tensor.anisotropy() > 0.25).is_some_and(is_green)
        },
    },
    Step {
        title: "The corpus callosum",
        lesson: "Follow the direction from voxel to voxel, and you draw a streamline. Many together make a bundle. \
                 This one, the largest, joins the two halves of the brain.",
        task: "Drag the 3D view to turn the head.",
        outcome: "It crosses the midline, and fans out to the cortex on both sides.",
        place: Place::Callosum,
        shows: Role::ColorFa,
        bundle: Some("corpus-callosum"),
        is_done: |shared| shared.view.orbit != View::default().orbit,
    },
    Step {
        title: "The motor tract",
        lesson: "The corticospinal tract carries movement from the cortex down to the spinal cord, so it is blue. \
                 Damage to this one, on the left, weakens the right side of the body.",
        task: "Tick Right corticospinal tract in the list on the left.",
        outcome: "Both narrow towards the brainstem, where a small lesion can do great harm.",
        place: Place::MotorTract,
        shows: Role::ColorFa,
        bundle: Some("cst-left"),
        is_done: |shared| {
            shared.study.active().is_some_and(|set| set.shown_bundles().iter().any(|shown| shown.name() == "cst-right"))
        },
    },
    Step {
        title: "A crossing",
        lesson: "Here two bundles pass through one voxel. A tensor has only one long axis, so it flattens, and FA \
                 falls though the fibres are healthy.",
        task: "Press FODs above the views.",
        outcome: "A FOD has a lobe for each fibre, so streamlines can go straight through.",
        place: Place::Crossing,
        shows: Role::Tensors,
        bundle: None,
        is_done: |shared| shared.study.layers().any(|layer| layer.role == Role::Fods && layer.look.visible),
    },
    Step {
        title: "What synthetic data cannot show",
        lesson: "No water was measured here. All this was predicted from a T1w, and is what is usual in a brain of \
                 this shape. Damage that the T1w hides is missing, and so are this person's own fibres.",
        task: "This map is the expected error of the direction. Click where it is yellow.",
        outcome: "There the direction is a guess. Only a diffusion scan can tell more.",
        place: Place::Callosum,
        shows: Role::Uncertainty,
        bundle: None,
        is_done: |shared| uncertainty_at_cursor(&shared.study).is_some_and(|degrees| degrees > 42.0),
    },
];

/// The step that a student has reached.
pub struct Tour {
    index: usize,
    /// It stays so, however the student goes on to play.
    is_done: bool,
}

impl Tour {
    /// A step, and what sets it up. `None` beyond the last.
    pub(super) fn at(index: usize, shared: &Shared) -> Option<(Self, Commands)> {
        let step = STEPS.get(index)?;
        let study = &shared.study;
        let point = step.place.in_brain(study).unwrap_or(study.cursor);
        let mut view = View::default();
        if step.shows.is_glyphs() {
            view = view.close_to(&study.scene(study.active), point);
        }
        let mut commands = Commands::of([Change::Cursor(point), Change::ShowOnly(step.shows)]);
        for layer in study.layers().filter(|layer| layer.role == Role::Tracts) {
            commands.push(Change::Look(layer.id, Look { visible: false, ..layer.look }));
        }
        commands.push(Command::View(view));
        commands.edit(&shared.settings, Command::Settings, |settings| settings.hides_inspector = false);
        commands.push(Command::Page(if step.bundle.is_some() { Page::Bundles } else { Page::Layers }));
        if let Some(bundle) = step.bundle.and_then(Bundle::named) {
            commands.push(Command::Track(Tracking::Bundles { bundles: vec![bundle], visible: true }));
        }
        Some((Self { index, is_done: false }, commands))
    }

    /// Words that narrow the list of bundles to those of this step.
    pub(super) fn search(&self) -> &'static str {
        STEPS[self.index].bundle.and_then(Bundle::named).map_or("", Bundle::tract)
    }

    pub(super) fn show(&mut self, ui: &mut Ui, shared: &Shared) -> Commands {
        /// The same for every step, so that neither the views nor the buttons move.
        const HEIGHT: f32 = 132.0;
        let mut commands = Commands::default();
        let step = &STEPS[self.index];
        self.is_done |= (step.is_done)(shared);
        let frame = egui::Frame::NONE.fill(Color32::from_rgb(18, 40, 64)).inner_margin(8);
        egui::Panel::bottom("tour").frame(frame).resizable(false).exact_size(HEIGHT).show(ui, |ui| {
            ui.horizontal(|ui| {
                let is_last = self.index + 1 == STEPS.len();
                let back = Command::TourStep(Some(self.index.saturating_sub(1)));
                commands.button(ui, shared.is_idle() && self.index > 0, "Back", back);
                commands.button(ui, shared.is_idle() && !is_last, "Next", Command::TourStep(Some(self.index + 1)));
                commands.button(ui, true, "End the tour", Command::TourStep(None));
                let title = format!("{} of {}: {}", self.index + 1, STEPS.len(), step.title);
                ui.label(RichText::new(title).size(15.0).color(Color32::WHITE));
            });
            egui::ScrollArea::vertical().auto_shrink(false).show(ui, |ui| {
                ui.label(step.lesson);
                if self.is_done {
                    ui.colored_label(GREEN, format!("Done. {}", step.outcome));
                } else {
                    ui.colored_label(AMBER, step.task);
                }
            });
        });
        commands
    }
}

impl Place {
    fn in_brain(self, study: &Study) -> Option<glam::DVec3> {
        match self {
            Self::Callosum => study.callosum(),
            Self::Ventricle => study.ventricle(),
            Self::MotorTract => study.active()?.centre_of(Bundle::named("cst-left")?),
            Self::Crossing => study.crossing(),
        }
    }
}

fn tensor_at_cursor(study: &Study) -> Option<Tensor> {
    let tensors = study.active()?.tensors()?;
    tensors.nearest(tensors.grid().voxel_at(study.cursor)).copied()
}

fn uncertainty_at_cursor(study: &Study) -> Option<f32> {
    let Data::Map(map) = &study.active()?.layer(Role::Uncertainty)?.data else { return None };
    map.nearest(map.grid().voxel_at(study.cursor)).copied()
}
