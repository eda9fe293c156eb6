//! Choosing files, with the system's dialog or by a typed path.

use std::path::{Path, PathBuf};
use std::sync::mpsc::{Receiver, channel};

use egui::Ui;

use super::command::{Command, Commands};
use super::widgets::named;
use crate::study::Workspace;

/// What a file or folder is being chosen for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Open,
    OpenFolder,
    Model,
    Lesion,
    Flair,
    Series,
    SeriesFolder,
    PairT1,
    PairDiffusion,
    Unpaired,
    Dataset,
    Save(Output),
}

/// Something that can be saved.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Output {
    Results,
    Report,
    Dicom,
    Picture,
    Workspace,
    Mask,
    /// The layer with this id.
    Streamlines(u64),
    Table,
    Model,
    /// Of a tuned model.
    Assessment,
}

enum Wanted {
    Files,
    Folder,
    /// With a name to suggest.
    NewFile(&'static str),
}

/// The choice of a file that is under way, and the folder of the last one.
#[derive(Default)]
pub struct Picker {
    /// For the system's dialog.
    waiting: Option<(Purpose, Receiver<Vec<PathBuf>>)>,
    prompt: Option<Prompt>,
    last_folder: Option<PathBuf>,
}

/// A field to type a path in.
struct Prompt {
    purpose: Purpose,
    path: String,
    is_new: bool,
}

impl Purpose {
    fn describe(self) -> (&'static str, Wanted) {
        match self {
            Self::Open => ("Open scans, maps, streamlines or a workspace", Wanted::Files),
            Self::OpenFolder => ("Open a folder of DICOM files or of results", Wanted::Folder),
            Self::Model => ("Choose a model", Wanted::Files),
            Self::Lesion => ("Choose a mask of a lesion in this T1w's space", Wanted::Files),
            Self::Flair => ("Choose the same person's FLAIR", Wanted::Files),
            Self::Series => ("Choose another scan of the same person", Wanted::Files),
            Self::SeriesFolder => ("Choose a DICOM folder of the same person", Wanted::Folder),
            Self::PairT1 => ("Choose the pair's T1w", Wanted::Files),
            Self::PairDiffusion => ("Choose the same person's diffusion scan or tensors", Wanted::Files),
            Self::Unpaired => ("Choose a T1w or a diffusion scan that has no partner", Wanted::Files),
            Self::Dataset => ("Choose a BIDS folder", Wanted::Folder),
            Self::Save(output) => output.describe(),
        }
    }
}

impl Output {
    fn describe(self) -> (&'static str, Wanted) {
        match self {
            Self::Results => ("Choose a folder for the results", Wanted::Folder),
            Self::Report => ("Save the report", Wanted::NewFile("report.html")),
            Self::Dicom => ("Choose a folder for the DICOM series", Wanted::Folder),
            Self::Picture => ("Save the picture", Wanted::NewFile("picture.png")),
            Self::Workspace => ("Save the open files, layers and view", Wanted::NewFile("workspace.dtiview")),
            Self::Mask => ("Save the lesion mask", Wanted::NewFile("drawn_lesion.nii.gz")),
            Self::Streamlines(_) => ("Save the streamlines as .tck, .trk or .trx", Wanted::NewFile("streamlines.tck")),
            Self::Table => ("Save the table of bundles", Wanted::NewFile("bundles.tsv")),
            Self::Assessment => ("Choose a folder for the test's tables, plot and methods", Wanted::Folder),
            Self::Model => ("Save the model", Wanted::NewFile("tuned.dtisynth")),
        }
    }

    /// Adds the usual ending, unless the name has one that suits.
    pub fn with_ending(self, path: PathBuf) -> PathBuf {
        let endings: &[&str] = match self {
            Self::Results | Self::Dicom | Self::Model | Self::Assessment => return path,
            Self::Report => &["html", "htm"],
            Self::Picture => &["png"],
            Self::Workspace => &[Workspace::EXTENSION],
            Self::Mask => &["nii.gz", "nii"],
            Self::Streamlines(_) => &["tck", "trk", "trx"],
            Self::Table => &["tsv"],
        };
        let name = path.to_string_lossy().to_lowercase();
        if endings.iter().any(|ending| name.ends_with(&format!(".{ending}"))) {
            return path;
        }
        path.with_added_extension(endings[0])
    }
}

impl Picker {
    /// Whether a path is being typed. The system's dialog does not count.
    pub fn is_open(&self) -> bool {
        self.prompt.is_some()
    }

    /// Opens it in the last folder, and does not wait for the answer.
    pub fn open_system_dialog(&mut self, purpose: Purpose, context: &egui::Context) {
        let (title, wanted) = purpose.describe();
        let dialog = self
            .last_folder
            .iter()
            .fold(rfd::AsyncFileDialog::new().set_title(title), |dialog, folder| dialog.set_directory(folder));
        // macOS wants the dialog made on this thread; waiting on another keeps the window live.
        let choice = match wanted {
            Wanted::Files => listed(dialog.pick_files(), Option::unwrap_or_default),
            Wanted::Folder => listed(dialog.pick_folder(), Vec::from_iter),
            Wanted::NewFile(name) => listed(dialog.set_file_name(name).save_file(), Vec::from_iter),
        };
        let (sender, receiver) = channel();
        let context = context.clone();
        std::thread::spawn(move || {
            let _ = sender.send(pollster::block_on(choice).iter().map(|file| file.path().to_owned()).collect());
            context.request_repaint();
        });
        self.waiting = Some((purpose, receiver));
    }

    /// Opens the prompt for a typed path, which starts as the last folder or else the current one.
    pub fn ask_for_path(&mut self, purpose: Purpose) {
        let folder = self.last_folder.clone().or_else(|| std::env::current_dir().ok()).unwrap_or_default();
        let name = if let (_, Wanted::NewFile(name)) = purpose.describe() { name } else { "" };
        self.prompt = Some(Prompt { purpose, path: folder.join(name).to_string_lossy().into_owned(), is_new: true });
    }

    /// Gives the user's choice, once.
    pub fn show(&mut self, context: &egui::Context) -> Commands {
        const NOTHING_CHOSEN: &str =
            "Nothing was chosen. If this desktop shows no file dialog, tick Type paths under Options";
        let mut commands = Commands::default();
        if let Some((purpose, answer)) = &self.waiting
            && let Ok(paths) = answer.try_recv()
        {
            commands.push(if paths.is_empty() { Command::note(NOTHING_CHOSEN) } else { self.chosen(*purpose, paths) });
            self.waiting = None;
        }
        if let Some(mut prompt) = self.prompt.take() {
            let modal = egui::Modal::new(egui::Id::unique("path")).show(context, |ui| prompt.show(ui));
            if modal.inner {
                commands.push(self.chosen(prompt.purpose, vec![prompt.path.trim().into()]));
            } else if !modal.should_close() {
                self.prompt = Some(prompt);
            }
        }
        commands
    }

    fn chosen(&mut self, purpose: Purpose, paths: Vec<PathBuf>) -> Command {
        self.last_folder = paths.first().and_then(|path| path.parent()).map(Path::to_owned);
        Command::Picked(purpose, paths)
    }
}

fn listed<T>(
    choice: impl Future<Output = T> + Send + 'static,
    list: impl FnOnce(T) -> Vec<rfd::FileHandle> + Send + 'static,
) -> std::pin::Pin<Box<dyn Future<Output = Vec<rfd::FileHandle>> + Send>> {
    Box::pin(async move { list(choice.await) })
}

impl Prompt {
    /// Whether the path has been chosen.
    fn show(&mut self, ui: &mut Ui) -> bool {
        ui.set_width(560.0);
        ui.heading(self.purpose.describe().0);
        let field = named(ui.add(egui::TextEdit::singleline(&mut self.path).desired_width(f32::INFINITY)), "Path");
        if std::mem::take(&mut self.is_new) {
            field.request_focus();
        }
        let mut is_chosen = field.lost_focus() && ui.input(|input| input.key_pressed(egui::Key::Enter));
        ui.horizontal(|ui| {
            is_chosen |= ui.button("Choose").clicked();
            if ui.button("Go back").clicked() {
                ui.close();
            }
        });
        is_chosen && !self.path.trim().is_empty()
    }
}
