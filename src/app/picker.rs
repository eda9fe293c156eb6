//! Choosing files: with the system's dialog, or with our own where there is none, as on Linux with no desktop portal.

use std::path::{Path, PathBuf};
use std::sync::mpsc::{Receiver, channel};
use std::time::{Duration, Instant};

use egui::Ui;

use super::widgets::named;
use crate::error::plain_text;
use crate::study::Workspace;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Open,
    OpenFolder,
    Model,
    Lesion,
    PairT1,
    PairDiffusion,
    Unpaired,
    Dataset,
    Save(Output),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Output {
    Results,
    Report,
    Picture,
    Workspace,
    Mask,
    /// The layer with this id.
    Streamlines(u64),
    Table,
    Model,
}

enum Wanted {
    Files,
    Folder,
    /// With a name to suggest.
    NewFile(&'static str),
}

#[derive(Default)]
pub struct Picker {
    use_system_dialog: bool,
    waiting: Option<(Purpose, Receiver<Answer>)>,
    browser: Option<Browser>,
    last_folder: Option<PathBuf>,
}

/// What the system's dialog gave, and how long it was open.
type Answer = (Vec<PathBuf>, Duration);

struct Browser {
    purpose: Purpose,
    /// What the user has typed or clicked.
    path: String,
    folder: PathBuf,
    /// Folders first.
    entries: Vec<(bool, String)>,
}

impl Purpose {
    fn describe(self) -> (&'static str, Wanted) {
        match self {
            Self::Open => ("Open scans, maps, streamlines or a workspace", Wanted::Files),
            Self::OpenFolder => ("Open a folder of DICOM files or of results", Wanted::Folder),
            Self::Model => ("Choose a model", Wanted::Files),
            Self::Lesion => ("Choose a mask of a lesion in this T1w's space", Wanted::Files),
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
            Self::Picture => ("Save the picture", Wanted::NewFile("picture.png")),
            Self::Workspace => ("Save the open files, layers and view", Wanted::NewFile("workspace.dtiview")),
            Self::Mask => ("Save the lesion mask", Wanted::NewFile("lesion.nii.gz")),
            Self::Streamlines(_) => ("Save the streamlines as .tck, .trk or .trx", Wanted::NewFile("streamlines.tck")),
            Self::Table => ("Save the table of bundles", Wanted::NewFile("bundles.tsv")),
            Self::Model => ("Save the model", Wanted::NewFile("tuned.dtisynth")),
        }
    }

    /// Adds the usual ending, unless the name has one that suits.
    pub fn with_ending(self, path: PathBuf) -> PathBuf {
        let endings: &[&str] = match self {
            Self::Results | Self::Model => return path,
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
    pub fn native() -> Self {
        Self { use_system_dialog: true, ..Self::default() }
    }

    pub fn is_open(&self) -> bool {
        self.browser.is_some()
    }

    pub fn pick(&mut self, purpose: Purpose, context: &egui::Context) {
        if !self.use_system_dialog {
            return self.browse(purpose);
        }
        let (title, wanted) = purpose.describe();
        let dialog = self
            .last_folder
            .iter()
            .fold(rfd::AsyncFileDialog::new().set_title(title), |dialog, folder| dialog.set_directory(folder));
        // macOS wants the dialog made on this thread; waiting on another keeps the window live.
        let choice: std::pin::Pin<Box<dyn Future<Output = Vec<rfd::FileHandle>> + Send>> = match wanted {
            Wanted::Files => listed(dialog.pick_files(), Option::unwrap_or_default),
            Wanted::Folder => listed(dialog.pick_folder(), Vec::from_iter),
            Wanted::NewFile(name) => listed(dialog.set_file_name(name).save_file(), Vec::from_iter),
        };
        let ((sender, receiver), context, start) = (channel(), context.clone(), Instant::now());
        std::thread::spawn(move || {
            let paths = pollster::block_on(choice).iter().map(|file| file.path().to_owned()).collect();
            let _ = sender.send((paths, start.elapsed()));
            context.request_repaint();
        });
        self.waiting = Some((purpose, receiver));
    }

    /// Opens our own dialog.
    pub fn browse(&mut self, purpose: Purpose) {
        let mut browser = Browser { purpose, path: String::new(), folder: PathBuf::new(), entries: Vec::new() };
        browser.enter(&self.last_folder.clone().or_else(|| std::env::current_dir().ok()).unwrap_or_default());
        self.browser = Some(browser);
    }

    /// Gives the user's choice, once.
    pub fn show(&mut self, context: &egui::Context) -> Option<(Purpose, Vec<PathBuf>)> {
        /// Nobody cancels a dialog this fast: there was none to show.
        const NO_DIALOG: Duration = Duration::from_millis(700);
        let mut chosen = None;
        if let Some((purpose, (paths, waited))) =
            self.waiting.as_ref().and_then(|(purpose, receiver)| Some((*purpose, receiver.try_recv().ok()?)))
        {
            self.waiting = None;
            if paths.is_empty() && waited < NO_DIALOG {
                self.use_system_dialog = false;
                self.browse(purpose);
            }
            chosen = Some((purpose, paths));
        }
        if let Some(mut browser) = self.browser.take() {
            let modal = egui::Modal::new(egui::Id::unique("browser")).show(context, |ui| browser.show(ui));
            match modal.inner {
                None if !modal.should_close() => self.browser = Some(browser),
                paths => chosen = paths.map(|paths| (browser.purpose, paths)),
            }
        }
        let first = chosen.as_ref().and_then(|(_, paths)| paths.first()?.parent());
        self.last_folder = first.map(Path::to_owned).or(self.last_folder.take());
        chosen
    }
}

fn listed<T>(
    choice: impl Future<Output = T> + Send + 'static,
    list: impl FnOnce(T) -> Vec<rfd::FileHandle> + Send + 'static,
) -> std::pin::Pin<Box<dyn Future<Output = Vec<rfd::FileHandle>> + Send>> {
    Box::pin(async move { list(choice.await) })
}

impl Browser {
    fn enter(&mut self, folder: &Path) {
        let entries = std::fs::read_dir(folder).into_iter().flatten().flatten();
        self.entries = entries
            .map(|entry| (!entry.path().is_dir(), entry.file_name().to_string_lossy().into_owned()))
            .filter(|entry| !entry.1.starts_with('.'))
            .collect();
        self.entries.sort();
        let name = if let (_, Wanted::NewFile(name)) = self.purpose.describe() { name } else { "" };
        (self.path, self.folder) = (folder.join(name).to_string_lossy().into_owned(), folder.to_owned());
    }

    /// Gives the choice when it is made; an empty one for none.
    fn show(&mut self, ui: &mut Ui) -> Option<Vec<PathBuf>> {
        let (title, wanted) = self.purpose.describe();
        ui.set_width(560.0);
        ui.heading(title);
        let field = named(ui.add(egui::TextEdit::singleline(&mut self.path).desired_width(f32::INFINITY)), "Path");
        let entered = field.lost_focus() && ui.input(|input| input.key_pressed(egui::Key::Enter));
        let typed = self.folder.join(self.path.trim());
        let mut target = (entered && typed.is_dir() && !matches!(wanted, Wanted::Folder)).then(|| typed.clone());
        let mut done = entered && target.is_none();
        egui::ScrollArea::vertical().auto_shrink(false).max_height(300.0).show_rows(
            ui,
            ui.spacing().interact_size.y,
            self.entries.len(),
            |ui, rows| {
                for (is_file, name) in &self.entries[rows] {
                    let path = self.folder.join(name);
                    let row = ui.selectable_label(
                        path == typed,
                        plain_text(name) + if *is_file { "" } else { std::path::MAIN_SEPARATOR_STR },
                    );
                    match (row.clicked(), is_file) {
                        (true, true) => (self.path, done) = (path.to_string_lossy().into_owned(), row.double_clicked()),
                        (true, false) => target = Some(path),
                        (false, _) => {}
                    }
                }
            },
        );
        let mut cancelled = false;
        ui.horizontal(|ui| {
            done |= ui.button("Choose").clicked();
            cancelled = ui.button("Go back").clicked();
            if ui.button("Up one folder").clicked() {
                target = self.folder.parent().map(Path::to_owned);
            }
        });
        if let Some(folder) = target {
            self.enter(&folder);
        }
        if done { Some(vec![self.folder.join(self.path.trim())]) } else { cancelled.then(Vec::new) }
    }
}
