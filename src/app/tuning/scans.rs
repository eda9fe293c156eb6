//! The scans to train on, and a look at how each pair lines up.

use std::path::PathBuf;

use egui::{Sense, Slider, Ui};
use glam::Vec2;

use crate::app::actions::then;
use crate::app::job::Job;
use crate::app::picker::Purpose;
use crate::app::viewport::{Graphics, SceneKey, Viewport, pixel_size};
use crate::app::{AMBER, App, RED, named};
use crate::diffusion::{LogDomain, Origin};
use crate::error::{Error, Result, plain_text};
use crate::formats::{Content, ImageFile};
use crate::model::Model;
use crate::progress::Progress;
use crate::register::POOR_ALIGNMENT;
use crate::render::{Data, Layer, Plane, Role, Scene, ViewKind};
use crate::synth::Anatomist;
use crate::train::{Cache, Dataset, DiffusionSource, Source, Subject};

#[derive(Default)]
pub struct Scans {
    people: Vec<Person>,
    /// A T1w that waits for its diffusion scan to be picked.
    pending_t1: Option<PathBuf>,
    /// Only the person on show is held in memory.
    preview: Option<(String, Scene)>,
    viewports: [Viewport<SceneKey>; 3],
}

struct Person {
    source: Source,
    /// The alignment's score, if there is a pair, or why the person cannot be used.
    checked: Option<Result<Option<f32>, String>>,
}

impl Scans {
    pub fn is_ready(&self) -> bool {
        self.dataset().sources.iter().any(Source::is_pair)
    }

    /// Everyone who has not failed their check.
    pub fn dataset(&self) -> Dataset {
        let usable = self.people.iter().filter(|person| !matches!(person.checked, Some(Err(_))));
        Dataset {
            name: "scans picked in the window".to_owned(),
            sources: usable.map(|person| person.source.clone()).collect(),
        }
    }

    fn add(&mut self, mut source: Source) {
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

    pub fn show_alignment(&mut self, ui: &mut Ui, graphics: &mut Graphics) {
        let Some((name, scene)) = &mut self.preview else {
            ui.heading("Adapt the model to your scanner");
            ui.label("Add a few people who have both a T1w and a diffusion scan. Each pair is aligned and shown here before you train.");
            return;
        };
        ui.heading(format!("{name}: diffusion over the T1w"));
        ui.label("The colours should lie on the white matter: red in the corpus callosum, and none across the ventricles. Click to move the slices.");
        if let Some(overlay) = scene.layers.iter_mut().find(|layer| layer.role == Role::ColorFa) {
            ui.add(Slider::new(&mut overlay.look.opacity, 0.0..=1.0).text("Overlay"));
        }
        let side = (ui.available_width() / 3.0 - 6.0).min(ui.available_height());
        ui.horizontal(|ui| {
            for (plane, viewport) in Plane::ALL.into_iter().zip(&mut self.viewports) {
                let (kind, (rect, response)) =
                    (ViewKind::Slice(plane), ui.allocate_exact_size(egui::Vec2::splat(side), Sense::click_and_drag()));
                response.widget_info(|| {
                    egui::WidgetInfo::labeled(egui::Role::Image, true, format!("{} overlay", kind.name()))
                });
                let camera = scene.fitted_camera(kind, pixel_size(ui, rect), Vec2::ZERO);
                if let Some(position) = response.interact_pointer_pos() {
                    scene.cursor = camera.world_from_pixel(
                        crate::app::viewport::to_glam(rect.clamp(position) - rect.min) * ui.pixels_per_point(),
                    );
                }
                viewport.paint_scene(ui, rect, graphics, scene, kind, camera);
            }
        });
    }
}

impl App {
    pub(super) fn scan_list(&mut self, ui: &mut Ui) {
        let idle = self.tuning.job.is_none();
        ui.add_enabled_ui(idle, |ui| {
            ui.horizontal_wrapped(|ui| {
                for (label, purpose) in [
                    ("Add a pair…", Purpose::PairT1),
                    ("Add a BIDS folder…", Purpose::Dataset),
                    ("Add an unpaired scan…", Purpose::Unpaired),
                ] {
                    if ui.button(label).clicked() {
                        self.tuning.scans.pending_t1 = None;
                        self.picker.pick(purpose, &self.context);
                    }
                }
            });
        });
        let (scans, mut removed, mut chosen) = (&mut self.tuning.scans, None, None);
        for (index, Person { source, checked }) in scans.people.iter().enumerate() {
            ui.horizontal_wrapped(|ui| {
                if named(ui.add_enabled(idle, egui::Button::new("×").small()), &format!("Remove {}", source.name))
                    .clicked()
                {
                    removed = Some(index);
                }
                let files = source
                    .files()
                    .iter()
                    .map(|path| plain_text(&path.to_string_lossy()))
                    .collect::<Vec<_>>()
                    .join("\n");
                let on_show = scans.preview.as_ref().is_some_and(|preview| preview.0 == source.name);
                if ui
                    .add_enabled(idle || on_show, egui::Button::selectable(on_show, plain_text(&source.name)))
                    .on_hover_text(files)
                    .clicked()
                {
                    chosen = Some((source.clone(), on_show));
                }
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
        if let Some(person) = removed.map(|index| scans.people.remove(index)) {
            scans.preview.take_if(|preview| preview.0 == person.source.name);
        }
        self.tuning.showing_alignment |= chosen.is_some();
        let unchecked =
            || scans.people.iter().find(|person| person.checked.is_none()).map(|person| person.source.clone());
        if let Some(source) =
            chosen.filter(|choice| !choice.1).map(|choice| choice.0).or_else(unchecked).filter(|_| idle)
        {
            self.check_person(source);
        }
    }

    pub(in crate::app) fn pick_diffusion_for(&mut self, t1: PathBuf) {
        self.tuning.scans.pending_t1 = Some(t1);
        self.picker.pick(Purpose::PairDiffusion, &self.context);
    }

    /// Takes BIDS folders, the diffusion scans of a T1w just picked, one T1w with its diffusion scans, or loose scans.
    pub(in crate::app) fn add_training_files(&mut self, paths: Vec<PathBuf>) {
        let pending = self.tuning.scans.pending_t1.take();
        self.tuning.showing_alignment = true;
        self.start_job(move |progress| {
            let (mut sources, mut t1s, mut diffusion) = (Vec::new(), Vec::from_iter(pending.clone()), Vec::new());
            for path in paths {
                if path.is_dir() && crate::formats::bids::find_people(&path).is_ok() {
                    sources.extend(Dataset::from_bids(&path, progress)?.sources);
                    continue;
                }
                match ImageFile::open(&path, progress)?.content() {
                    Content::Dwi | Content::SixComponents => diffusion.push(DiffusionSource::at(&path)),
                    Content::Scalar if pending.is_none() => t1s.push(path),
                    _ => {
                        return Err(Error::file(
                            &path,
                            "this is neither tensors nor a diffusion scan with gradient files beside it",
                        ));
                    }
                }
            }
            let source = |t1, diffusion| Source { name: String::new(), t1, diffusion };
            if t1s.len() == 1 {
                sources.push(source(t1s.pop(), std::mem::take(&mut diffusion)));
            }
            sources.extend(
                t1s.into_iter()
                    .map(|t1| source(Some(t1), Vec::new()))
                    .chain(diffusion.into_iter().map(|scan| source(None, vec![scan]))),
            );
            then(|app| sources.into_iter().for_each(|source| app.tuning.scans.add(source)))
        });
    }

    /// Prepares a person, which training would have to do anyway, and shows the result.
    fn check_person(&mut self, source: Source) {
        let (folder, model) = (self.tuning.work_folder.clone(), self.model.clone());
        self.tuning.job = Some(Job::start(&self.context, move |progress| {
            let subject = prepare(&source, &folder, model.as_deref(), &progress.prefixed(&source.name));
            then(move |app| {
                let scans = &mut app.tuning.scans;
                let checked = subject
                    .as_ref()
                    .map(|subject| subject.reference.as_ref().map(|scan| scan.alignment))
                    .map_err(ToString::to_string);
                scans
                    .people
                    .iter_mut()
                    .filter(|person| person.source == source)
                    .for_each(|person| person.checked = Some(checked.clone()));
                scans.preview = subject.ok().map(|subject| (source.name, overlay(subject))).or(scans.preview.take());
            })
        }));
    }
}

fn prepare(source: &Source, folder: &std::path::Path, model: Option<&Model>, progress: &Progress) -> Result<Subject> {
    let model = model.cloned().map_or_else(Model::builtin, Ok)?;
    Cache { folder, anatomist: Anatomist::of(&model), correct_distortion: true }.prepare(source, progress)?.load()
}

fn overlay(subject: Subject) -> Scene {
    let mut scene = Scene::default();
    let brain = subject.anatomy.t1.zip(&subject.anatomy.mask, |value, inside| if inside { value } else { 0.0 });
    scene.add([Layer::new("T1w", Role::T1, Data::Image(brain.into()), Origin::Measured)]);
    if let Some(scan) = subject.scans.first() {
        let mut layer = Layer::new(
            "Colour FA",
            Role::ColorFa,
            Data::Tensors(scan.tensors.map(LogDomain::exp).into()),
            Origin::Measured,
        );
        (layer.look.opacity, layer.look.window) = (0.55, [0.1, 0.5]);
        scene.add([layer]);
    }
    scene.cursor = scene.landmark();
    scene
}
