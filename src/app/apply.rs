//! The one place where commands are carried out.

use std::path::PathBuf;

use glam::UVec2;

use super::command::{Command, Commands};
use super::job::{Job, Preview, Work};
use super::picker::{Output, Purpose};
use super::status::Severity;
use super::unsaved::Stake;
use super::viewer::{Tool, View};
use super::{App, Naming, Shared, Tab, tuning, work};
use crate::error::{Result, fail};
use crate::export::{self, Export};
use crate::formats::Destination;
use crate::progress::Progress;
use crate::report::{Report, Style};
use crate::study::{Change, DataSet, Study, Workspace};
use crate::train::Assessment;
use crate::warning::Warning;

impl App {
    pub(super) fn apply_all(&mut self, commands: impl IntoIterator<Item = Command>) {
        for command in commands {
            self.apply(command);
            // Some panels were drawn before it.
            self.context.request_repaint();
        }
    }

    pub(super) fn apply(&mut self, command: Command) {
        let shared = &mut self.shared;
        match command {
            Command::Change(change) => self.change(change),
            Command::Settings(settings) => shared.settings = settings,
            Command::Naming(naming) => shared.naming = naming,
            Command::View(view) => shared.view = view,
            Command::Tool(tool) => shared.tool = tool,
            Command::Tab(tab) => shared.tab = tab,
            // A tool whose controls are out of sight would surprise.
            Command::Page(page) => {
                (self.viewer.page, shared.settings.hides_sidebar, shared.tool) = (page, false, Tool::Cursor)
            }
            Command::UseModel(model) => shared.model = model,

            Command::Say(severity, text) => shared.messages.add(severity, &text),
            Command::Dismiss(text) => shared.messages.remove(&text),
            Command::Ask(dialog) => self.dialogs.ask(dialog),
            Command::AskBefore(stake, then) => self.ask_before(stake, then),
            Command::SaveBefore(stake, then) => self.save_before(stake, then),
            Command::Pick(purpose) => {
                // That was for a save which has been given up.
                self.after_saving = None;
                if shared.settings.types_paths {
                    self.picker.ask_for_path(purpose);
                } else {
                    self.picker.open_system_dialog(purpose, &self.context);
                }
            }
            Command::TypePath(purpose) => self.picker.ask_for_path(purpose),
            Command::Picked(purpose, paths) => self.picked(purpose, paths),

            Command::Open(paths) => {
                shared.tab = Tab::View;
                let work = work::open(paths, shared.study.clone());
                self.start(work);
            }
            Command::OpenOriented { t1, axes, others } => {
                let work = work::open_oriented(t1, axes, others, shared.study.clone());
                self.start(work);
            }
            Command::OpenSample => {
                shared.tab = Tab::View;
                let work = work::open_sample(shared.study.clone());
                self.start(work);
            }
            Command::StartTour => {
                shared.tab = Tab::View;
                let work = work::start_tour(shared.settings.device);
                self.start(work);
            }
            Command::TourStep(index) => {
                let commands = self.viewer.go_to_step(index, shared);
                self.apply_all(commands);
            }
            Command::Dropped(paths) if shared.tab == Tab::FineTune => {
                self.apply(tuning::Command::AddFiles(paths).into())
            }
            Command::Dropped(paths) => self.apply(Command::Open(paths)),
            Command::Opened(opened) if shared.study.is_replaced_by(&opened) => {
                let question = opened.stranger.map(|why| format!("This is not the person who is open: {why}."));
                let open = Command::Change(Change::Open(opened)).asking_first(Stake::Study);
                self.apply(match question {
                    Some(question) => open.after_asking(&question, "Close the other person"),
                    None => open,
                });
            }
            Command::Opened(opened) if opened.replaces_mask() => {
                self.apply(Command::Change(Change::Open(opened)).asking_first(Stake::Mask));
            }
            Command::Opened(opened) => self.change(Change::Open(opened)),
            Command::Remember(paths) => {
                for path in paths {
                    shared.settings.remember(&path);
                }
            }
            Command::Replace(study, view) => {
                self.put_away_study();
                self.shared.study = *study;
                self.shared.view = view;
                self.swap_warnings(&[]);
                self.update_draft(false);
            }
            Command::Save(output, path) => self.save_output(output, path),
            Command::DeleteRescued => {
                if let Err(error) = shared.rescue.delete() {
                    shared.messages.add(Severity::Error, &error.to_string());
                }
            }

            Command::Synthesize(screening) => {
                if shared.study.has_own_scan() && shared.study.sets.is_empty() {
                    shared.show_divider();
                }
                let preview = Preview::default();
                let work = work::synthesize(shared, screening, preview.clone());
                self.start_with_preview(work, preview);
            }
            Command::Track(what) => {
                let tracing = self.viewer.tracing();
                self.start_on_study(move |study, progress| study.track(&what, tracing, progress));
            }
            Command::FindCrossing => {
                let work = work::find_crossing(shared.study.clone(), shared.view);
                self.start(work);
            }
            Command::Compare => self.start_on_study(move |study, progress| study.compare(progress)),
            Command::Undistort { phase_axis } => {
                self.start_on_study(move |study, progress| study.undistort(phase_axis, progress));
            }
            Command::Start(work) => self.start(work),
            Command::Cancel => {
                if let Some(job) = &shared.job {
                    job.progress.cancel();
                }
            }
            Command::Tuning(command) => {
                let commands = self.tuning.apply(command, shared, &self.context);
                self.apply_all(commands);
            }
            Command::Quit => {
                self.closing = true;
                self.context.send_viewport_cmd(egui::ViewportCommand::Close);
            }
        }
    }

    fn change(&mut self, change: Change) {
        if matches!(&change, Change::Open(opened) if self.shared.study.is_replaced_by(opened)) {
            self.put_away_study();
            self.shared.study.close_all();
        }
        let earlier = self.shared.study.warnings();
        let had_synthesis = self.shared.study.has_synthesis_over_own_scan();
        let was_on_the_right = self.shared.study.has_lesion_on_the_right();
        let ends_stroke = matches!(change, Change::EndStroke | Change::EditMask(_) | Change::Undo | Change::Redo);
        self.shared.study.apply(change);
        if self.shared.study.has_synthesis_over_own_scan() && !had_synthesis {
            self.shared.show_divider();
        }
        let Shared { study, view, .. } = &mut self.shared;
        if study.has_lesion_on_the_right() != was_on_the_right {
            *view = view.facing_lesion(study);
        }
        self.swap_warnings(&earlier);
        self.update_draft(ends_stroke);
    }

    /// Keeps a copy of the mask on disk for as long as it has unsaved strokes.
    fn update_draft(&mut self, ends_stroke: bool) {
        let Shared { study, view, rescue, messages, .. } = &mut self.shared;
        let updated = match (study.mask_history.unsaved, ends_stroke) {
            (true, true) => rescue.draft_mask(study, *view),
            (true, false) => Ok(()),
            (false, _) => rescue.remove_draft(),
        };
        if let Err(error) = updated {
            messages.add(Severity::Error, &format!("No spare copy of the mask could be kept: {error}"));
        }
    }

    /// Nothing that was said of one person, or aimed at their brain, may carry over to the next.
    fn put_away_study(&mut self) {
        let shared = &mut self.shared;
        for warning in shared.study.warnings() {
            shared.messages.remove(&warning.to_string());
        }
        shared.messages.forget_old();
        shared.view = View::default();
        shared.tool = Tool::Cursor;
        shared.naming = Naming::default();
        self.viewer.start_afresh();
    }

    /// The warnings of a result that has gone would contradict the new ones.
    fn swap_warnings(&mut self, earlier: &[Warning]) {
        let now = self.shared.study.warnings();
        let messages = &mut self.shared.messages;
        for gone in earlier.iter().filter(|warning| !now.contains(warning)) {
            messages.remove(&gone.to_string());
        }
        for new in now.iter().filter(|warning| !earlier.contains(warning)) {
            messages.add(Severity::Warning, &new.to_string());
        }
    }

    fn start(&mut self, work: Work) {
        self.start_with_preview(work, Preview::default());
    }

    fn start_with_preview(&mut self, work: Work, preview: Preview) {
        if !self.shared.is_idle() {
            return self.shared.messages.add(Severity::Note, "Wait for the current work to end, or cancel it");
        }
        self.shared.messages.begin_job();
        self.shared.job.insert(Job::start(&self.context, work)).preview = preview;
    }

    fn start_on_study(&mut self, job: impl FnOnce(&Study, &Progress) -> Result<Vec<Change>> + Send + 'static) {
        let study = self.shared.study.clone();
        self.start(Box::new(move |progress| job(&study, progress).map(Commands::of)));
    }

    fn picked(&mut self, purpose: Purpose, paths: Vec<PathBuf>) {
        let Some(path) = paths.last().cloned() else { return };
        match purpose {
            Purpose::Open | Purpose::OpenFolder => self.apply(Command::Open(paths)),
            Purpose::Model => self.start(work::open_model(path)),
            Purpose::Lesion => self.start_on_study(move |study, progress| study.open_lesion(&path, progress)),
            Purpose::Flair => self.start_on_study(move |study, progress| study.open_flair(&path, progress)),
            Purpose::Series | Purpose::SeriesFolder => self.start(work::add_series(path, self.shared.study.clone())),
            Purpose::PairT1 => self.apply(tuning::Command::PairWith(path).into()),
            Purpose::PairDiffusion | Purpose::Unpaired | Purpose::Dataset => {
                self.apply(tuning::Command::AddFiles(paths).into());
            }
            Purpose::Save(output) => {
                let path = output.with_ending(path);
                let clash = match output {
                    Output::Results => self.shared.study.would_replace(&path).then_some("holds results"),
                    Output::Assessment => {
                        Assessment::FILES.iter().any(|name| path.join(name).exists()).then_some("holds a test")
                    }
                    Output::Dicom => (!export::earlier_files(&path).is_empty()).then_some("holds an export"),
                    _ => path.exists().then_some("exists"),
                };
                let question = clash.map(|clash| format!("{} {clash} already.", path.display()));
                let save = Command::Save(output, path);
                self.apply(if let Some(question) = question { save.after_asking(&question, "Replace") } else { save });
            }
        }
    }

    fn save_output(&mut self, output: Output, path: PathBuf) {
        let study = self.shared.study.clone();
        let view = self.shared.view;
        let settings = &self.shared.settings;
        let convention = settings.convention;
        let size = UVec2::from(settings.picture_size);
        let work = match output {
            Output::Results => {
                work::save(path, move |path, progress| study.save_results(path, convention, progress).map(Commands::of))
            }
            Output::Mask => work::save(path, move |path, _| study.save_mask(path).map(Commands::of)),
            Output::Workspace => work::save(path, move |path, progress| {
                let mut commands = Commands::of(Workspace::save(&study, &view, path, progress)?);
                commands.push(Command::Remember(vec![path.to_owned()]));
                Ok(commands)
            }),
            Output::Streamlines(layer) => work::write(path, move |path, _| study.save_streamlines(layer, path)),
            Output::Table => work::write(path, move |path, _| study.save_table(path)),
            Output::Report => {
                let label = Some(self.shared.naming.report_label.trim().to_owned()).filter(|label| !label.is_empty());
                let bundles = study.active().map(DataSet::shown_bundles).unwrap_or_default();
                let style = Style { label, radiological: settings.radiological, point: Some(study.cursor), bundles };
                work::write(path, move |path, progress| Report::of(&study, &style, progress)?.save(path))
            }
            Output::Dicom => work::write(path, move |folder, progress| {
                let Some(scan) = &study.t1 else { fail!("there is no T1w to export over") };
                let bundles = &study.active().map(DataSet::shown_bundles).unwrap_or_default();
                Export { source: export::source_of(scan, None)?, bundles, folder, replace: true }
                    .write(&study, progress)
            }),
            Output::Picture => {
                let (views, scale) = self.viewer.picture_layout(&self.shared, size);
                work::save_picture(path, self.graphics.renderer.multisampled(), size, views, scale)
            }
            Output::Assessment => {
                let Some(assessment) = self.tuning.assessment().cloned() else { return };
                work::write(path, move |path, _| {
                    assessment.save(&Destination::new(path, &Assessment::FILES, &[], true)?)
                })
            }
            Output::Model => {
                let Some(model) = self.tuning.model() else { return };
                work::save(path, move |path, _| model.save(path).map(|()| Commands::of([tuning::Command::Saved])))
            }
        };
        let then = self.after_saving.take();
        self.start(Box::new(move |progress| {
            let mut commands = work(progress)?;
            commands.extend(then);
            Ok(commands)
        }));
    }
}
