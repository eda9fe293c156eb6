//! The scans to train on, and a look at how each pair lines up.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use egui::{Sense, Slider, Ui};
use glam::Vec2;

use super::Command;
use crate::app::command::{self, Commands};
use crate::app::job::Work;
use crate::app::picker::Purpose;
use crate::app::viewport::{Graphics, SceneKey, Viewport, pixel_size, to_glam};
use crate::app::widgets::{AMBER, RED, hint, named};
use crate::diffusion::{LogDomain, Origin};
use crate::error::{Error, Result, plain_text};
use crate::formats::{Content, ImageFile, create_private_folder};
use crate::model::Model;
use crate::progress::Progress;
use crate::register::POOR_ALIGNMENT;
use crate::render::{Data, Layer, Plane, Role, Scene, ViewKind};
use crate::study::write_simulated_pair;
use crate::synth::Preprocessor;
use crate::train::{Cache, Dataset, DiffusionSource, Preparation, Source, Subject};

/// It goes into the record of any model that learns from that pair.
const SIMULATED: &str = "Simulated pair";

/// The people to train on, and the one whose alignment is on show.
#[derive(Default)]
pub struct Scans {
    people: Vec<Person>,
    /// A T1w that waits for its diffusion scan to be picked.
    pub pending_t1: Option<PathBuf>,
    /// Only the person on show is held in memory.
    preview: Option<(String, Scene)>,
    viewports: [Viewport<SceneKey>; 3],
}

struct Person {
    source: Source,
    /// The alignment's score, if there is a pair, or why the person cannot be used.
    checked: Option<Result<Option<f32>, String>>,
}

/// A person as they were prepared for training.
pub struct Checked {
    source: Source,
    alignment: Result<Option<f32>, String>,
    overlay: Option<Scene>,
}

impl Scans {
    /// Everyone who has not failed their check.
    pub fn dataset(&self) -> Dataset {
        let usable = self.people.iter().filter(|person| !matches!(person.checked, Some(Err(_))));
        Dataset {
            name: "scans picked in the window".to_owned(),
            sources: usable.map(|person| person.source.clone()).collect(),
        }
    }

    /// Whether the simulated pair is in the list.
    pub fn has_simulated(&self) -> bool {
        self.people.iter().any(|person| person.source.name == SIMULATED)
    }

    /// Takes the simulated pair out of the list.
    pub fn forget_simulated(&mut self) {
        self.remove(SIMULATED);
    }

    /// Whether the preview is of this source.
    pub fn is_on_show(&self, source: &Source) -> bool {
        self.preview.as_ref().is_some_and(|preview| preview.0 == source.name)
    }

    /// Keeps the outcome of a check, and shows its overlay if it has one.
    pub fn record(&mut self, Checked { source, alignment, overlay }: Checked) {
        if let Some(person) = self.people.iter_mut().find(|person| person.source == source) {
            person.checked = Some(alignment);
        }
        if let Some(scene) = overlay {
            self.preview = Some((source.name, scene));
        }
    }

    fn remove(&mut self, name: &str) {
        self.people.retain(|person| person.source.name != name);
        self.preview.take_if(|preview| preview.0 == name);
    }

    /// Adds it, unless its files are already listed. A name that is missing or taken gives way to one like `Pair 1`.
    pub fn add(&mut self, mut source: Source) {
        if self.people.iter().any(|person| person.source.files() == source.files()) {
            return;
        }
        // The names go into the model file, so they say nothing of the scans' own.
        let kind = if source.is_pair() { "Pair" } else { "Unpaired" };
        let is_free = |name: &String| self.people.iter().all(|person| person.source.name != *name);
        source.name = Some(source.name)
            .filter(|name| !name.is_empty())
            .into_iter()
            .chain((1..).map(|n| format!("{kind} {n}")))
            .find(is_free)
            .unwrap_or_default();
        self.people.push(Person { source, checked: None });
    }

    /// The previewed pair's diffusion over its T1w, or how to begin if there is none.
    pub fn show_alignment(&mut self, ui: &mut Ui, graphics: &mut Graphics, idle: bool) -> Commands {
        let mut commands = Commands::default();
        let Some((name, scene)) = &mut self.preview else {
            ui.heading("Adapt the model to your scanner");
            ui.label("Add a few people who have both a T1w and a diffusion scan. Each pair is aligned and shown here before you train.");
            if self.people.is_empty() {
                ui.add_space(16.0);
                ui.label("No such scans at hand? Practise on the sample head, with a diffusion scan simulated for it.");
                commands.button(ui, idle, "Try a simulated pair", Command::AddSimulated);
                hint(ui, "Its imagined scanner sees more anisotropy than the model expects, which training learns.");
            }
            return commands;
        };
        ui.heading(format!("{name}: diffusion over the T1w"));
        if name == SIMULATED {
            ui.colored_label(AMBER, "This diffusion scan is simulated. It was not measured in anyone.");
        }
        ui.label("The colours should lie on the white matter: red in the corpus callosum, and none across the ventricles. Click to move the slices.");
        if let Some(overlay) = scene.layers.iter_mut().find(|layer| layer.role == Role::ColorFa) {
            ui.add(Slider::new(&mut overlay.look.opacity, 0.0..=1.0).text("Overlay"));
        }
        let side = (ui.available_width() / 3.0 - 6.0).min(ui.available_height());
        ui.horizontal(|ui| {
            for (plane, viewport) in Plane::ALL.into_iter().zip(&mut self.viewports) {
                let kind = ViewKind::Slice(plane);
                let (rect, response) = ui.allocate_exact_size(egui::Vec2::splat(side), Sense::click_and_drag());
                response.widget_info(|| {
                    egui::WidgetInfo::labeled(egui::Role::Image, true, format!("{} overlay", kind.name()))
                });
                let camera = scene.fitted_camera(kind, pixel_size(ui, rect), Vec2::ZERO);
                if let Some(position) = response.interact_pointer_pos() {
                    scene.cursor =
                        camera.world_from_pixel(to_glam(rect.clamp(position) - rect.min) * ui.pixels_per_point());
                }
                viewport.paint_scene(ui, rect, graphics, scene, kind, camera);
            }
        });
        commands
    }

    /// The people, with buttons to add and remove them. When idle, it asks for the next one to be checked.
    pub fn show_list(&mut self, ui: &mut Ui, idle: bool) -> Commands {
        let mut commands = Commands::default();
        let mut removed = None;
        ui.horizontal_wrapped(|ui| {
            for (label, purpose) in [
                ("Add a pair…", Purpose::PairT1),
                ("Add a BIDS folder…", Purpose::Dataset),
                ("Add an unpaired scan…", Purpose::Unpaired),
            ] {
                if commands.button(ui, idle, label, command::Command::Pick(purpose)).clicked() {
                    self.pending_t1 = None;
                }
            }
        });
        for Person { source, checked } in &self.people {
            ui.horizontal_wrapped(|ui| {
                let remove = ui.add_enabled(idle, egui::Button::new("×").small());
                if named(remove, &format!("Remove {}", source.name)).clicked() {
                    removed = Some(source.name.clone());
                }
                let files: Vec<String> =
                    source.files().iter().map(|path| plain_text(&path.to_string_lossy())).collect();
                let on_show = self.is_on_show(source);
                let choice =
                    ui.add_enabled(idle || on_show, egui::Button::selectable(on_show, plain_text(&source.name)));
                commands.on_click(choice.on_hover_text(files.join("\n")), Command::Check(source.clone()));
                match checked {
                    None => ui.weak("not checked yet"),
                    Some(Ok(None)) => ui.label("ready"),
                    Some(Ok(Some(score))) if f64::from(*score) < POOR_ALIGNMENT => {
                        ui.colored_label(AMBER, format!("poorly aligned ({score:.2})"))
                    }
                    Some(Ok(Some(score))) => ui.label(format!("aligned ({score:.2})")),
                    Some(Err(cause)) => ui.colored_label(RED, format!("left out: {cause}")),
                };
            });
        }
        if self.has_simulated() && self.people.len() > 1 {
            ui.colored_label(AMBER, "Remove the simulated pair before you train a model for real use.");
        }
        if let Some(name) = removed {
            self.remove(&name);
        }
        if let Some(person) = self.people.iter().find(|person| idle && person.checked.is_none()) {
            commands.push(Command::Check(person.source.clone()));
        }
        commands
    }

    /// Takes BIDS folders, the diffusion scans of a T1w just picked, one T1w with its diffusion scans, or loose scans.
    pub fn sort_files(&mut self, paths: Vec<PathBuf>) -> Work {
        let pending = self.pending_t1.take();
        Box::new(move |progress| {
            let mut sources = Vec::new();
            let mut t1s = Vec::from_iter(pending.clone());
            let mut diffusion = Vec::new();
            for path in paths {
                if path.is_dir() && crate::formats::bids::find_people(&path).is_ok() {
                    sources.extend(Dataset::from_bids(&path, progress)?.sources);
                    continue;
                }
                match ImageFile::open(&path, progress)?.content() {
                    Content::Dwi | Content::SixComponents => diffusion.push(DiffusionSource::at(&path)),
                    Content::Scalar if pending.is_none() => t1s.push(path),
                    _ => {
                        let cause = "this is neither tensors nor a diffusion scan with gradient files beside it";
                        return Err(Error::file(&path, cause));
                    }
                }
            }
            let source = |t1, diffusion| Source { name: String::new(), t1, diffusion };
            if t1s.len() == 1 {
                sources.push(source(t1s.pop(), std::mem::take(&mut diffusion)));
            }
            sources.extend(t1s.into_iter().map(|t1| source(Some(t1), Vec::new())));
            sources.extend(diffusion.into_iter().map(|scan| source(None, vec![scan])));
            Ok(Commands::of([Command::Add(sources)]))
        })
    }
}

/// Work that writes a simulated pair into the work folder, and adds it to the list.
pub fn simulate(work_folder: &Path) -> Work {
    let folder = work_folder.to_owned();
    Box::new(move |progress| {
        create_private_folder(&folder)?;
        let [t1, dwi] = write_simulated_pair(&folder.join("simulated"), progress)?;
        let source = Source { name: SIMULATED.to_owned(), t1: Some(t1), diffusion: vec![DiffusionSource::at(&dwi)] };
        Ok(Commands::of([Command::Add(vec![source])]))
    })
}

/// Prepares a person, which training would have to do anyway.
pub fn check(source: Source, work_folder: &Path, model: Option<Arc<Model>>) -> Work {
    let folder = work_folder.to_owned();
    Box::new(move |progress| {
        let subject = prepare(&source, &folder, model.as_deref(), &progress.prefixed(&source.name));
        let score = |subject: &Subject| subject.reference.as_ref().map(|scan| scan.alignment);
        let alignment = subject.as_ref().map(score).map_err(ToString::to_string);
        let origin = if source.name == SIMULATED { Origin::Synthetic } else { Origin::Measured };
        let overlay = subject.ok().map(|subject| overlay(subject, origin));
        Ok(Commands::of([Command::Checked(Checked { source, alignment, overlay }.into())]))
    })
}

fn prepare(source: &Source, folder: &Path, model: Option<&Model>, progress: &Progress) -> Result<Subject> {
    create_private_folder(folder)?;
    let model = model.cloned().map_or_else(Model::builtin, Ok)?;
    let preparation =
        Preparation { preprocessor: Preprocessor::of(&model), correct_distortion: true, deconvolve: false };
    Cache { folder, preparation }.prepare(source, progress)?.load()
}

fn overlay(subject: Subject, origin: Origin) -> Scene {
    let mut scene = Scene::default();
    let brain = subject.anatomy.t1.zip(&subject.anatomy.mask, |value, inside| if inside { value } else { 0.0 });
    scene.add([Layer::new("T1w", Role::T1, Data::Image(brain.into()), Origin::Measured)]);
    if let Some(scan) = subject.scans.first() {
        let mut layer =
            Layer::new("Colour FA", Role::ColorFa, Data::Tensors(scan.tensors.map(LogDomain::exp).into()), origin);
        layer.look.opacity = 0.8;
        layer.look.window = [0.1, 0.5];
        scene.add([layer]);
    }
    scene.cursor = scene.landmark();
    scene
}
