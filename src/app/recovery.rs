//! Keeping the user's work when the drawing device is reset, or the window ends with no chance to ask.

use std::cell::Cell;
use std::path::PathBuf;
use std::rc::Rc;
use std::time::{Duration, Instant};

use super::{App, Start};
use crate::error::{Error, Result};

/// The warning in a window that has opened again after losing its device.
pub const RECOVERED: &str = "The graphics driver was reset, so the window has opened again. Nothing was lost";

/// Opens a window, with a way to wrap the app, and returns when it has closed.
pub type Open<'a> = &'a dyn Fn(Start, &dyn Fn(App) -> Box<dyn eframe::App>) -> Result<()>;

/// Hands the app back when its window goes, however that happens.
struct Lent {
    app: Option<App>,
    home: Rc<Cell<Option<App>>>,
}

/// Runs the window, and opens it again with all that it held if it loses its drawing device.
pub fn keep_open(mut start: Start, open: Open) -> Result<()> {
    /// A device that is lost again this soon will not last.
    const SHORTEST_LIFE: Duration = Duration::from_secs(10);
    let home = Rc::new(Cell::new(None));
    loop {
        let is_again = matches!(start, Start::Again(_));
        let opened_at = Instant::now();
        // If no window can be had again, the work must be somewhere already.
        let kept = if let Start::Again(app) = &start { app.copy_unsaved() } else { None };
        let result = open(start, &|app| Box::new(Lent { app: Some(app), home: home.clone() }));
        let Some(mut app) = home.take() else { return result.map_err(|error| with_advice(error, kept)) };
        if let Some(Ok(copy)) = kept {
            // It is only a copy, and the welcome screen offers to delete one that stays.
            let _ = std::fs::remove_dir_all(copy);
        }
        let error = match result {
            Ok(()) if !app.graphics.is_lost() || app.closing => {
                app.stop_jobs();
                return Ok(());
            }
            Ok(()) if is_again && opened_at.elapsed() < SHORTEST_LIFE => {
                Error::failed("the graphics driver keeps being reset")
            }
            Ok(()) => {
                start = Start::Again(app.into());
                continue;
            }
            Err(error) => error,
        };
        return Err(with_advice(error, app.rescue()));
    }
}

fn with_advice(error: Error, rescued: Option<Result<PathBuf>>) -> Error {
    match rescued {
        None => error,
        Some(rescued) => Error::Failed(format!("{error}. {}", advice(&rescued))),
    }
}

/// Says what has become of the unsaved work.
pub fn advice(rescued: &Result<PathBuf>) -> String {
    match rescued {
        Ok(folder) => format!("The unsaved work is in {}, and the window will offer it next time", folder.display()),
        Err(cause) => format!("The unsaved work could not be kept: {cause}"),
    }
}

impl Drop for Lent {
    fn drop(&mut self) {
        self.home.set(self.app.take());
    }
}

impl eframe::App for Lent {
    fn logic(&mut self, context: &egui::Context, frame: &mut eframe::Frame) {
        if let Some(app) = &mut self.app {
            app.logic(context, frame);
        }
    }

    fn ui(&mut self, ui: &mut egui::Ui, frame: &mut eframe::Frame) {
        if let Some(app) = &mut self.app {
            app.ui(ui, frame);
        }
    }

    fn save(&mut self, storage: &mut dyn eframe::Storage) {
        if let Some(app) = &mut self.app {
            app.save(storage);
        }
    }

    fn on_exit(&mut self) {
        if let Some(app) = &mut self.app {
            app.on_exit();
        }
    }

    fn persist_egui_memory(&self) -> bool {
        false
    }

    fn clear_color(&self, _: &egui::Visuals) -> [f32; 4] {
        super::BACKGROUND
    }
}
