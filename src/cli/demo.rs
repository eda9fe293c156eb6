use std::path::PathBuf;

use super::Terminal;
use crate::app::{self, Start};
use crate::diffusion::Origin;
use crate::error::{InFile, Result};
use crate::formats::{Convention, Destination, MapWriter, Provenance};
use crate::model::{Model, sample_head};
use crate::network::DeviceChoice;
use crate::simulate::with_stroke;
use crate::synth::{Options, synthesize};

const SIMULATED_T1: &str = "simulated_T1w";
const SIMULATED_MASK: &str = "simulated_lesion_mask";

/// Synthesize the bundled head, and show it where there is a display
#[derive(clap::Args)]
pub struct Demo {
    /// Folder for the results [default: dtisynth-demo, numbered if that exists]
    #[arg(short, long, value_name = "DIR")]
    output: Option<PathBuf>,
    /// Paint a simulated stroke into the head first
    #[arg(long)]
    lesion: bool,
    /// Only write the files
    #[arg(long)]
    no_window: bool,
    /// Where the network runs
    #[arg(long, value_enum, default_value_t)]
    device: DeviceChoice,
    /// Replace results that exist
    #[arg(long)]
    force: bool,
}

impl Demo {
    pub fn run(self, terminal: &Terminal) -> Result<()> {
        let (progress, warnings) = terminal.job().recording();
        let (model, options) = (Model::builtin()?, Options { odfs: true, device: self.device, ..Options::default() });
        let numbered = (1..).map(|number| {
            PathBuf::from(if number == 1 { "dtisynth-demo".to_owned() } else { format!("dtisynth-demo-{number}") })
        });
        let folder = self
            .output
            .or_else(|| numbered.into_iter().find(|folder| self.force || !folder.exists()))
            .unwrap_or_default();
        let mut names = MapWriter::file_names(&options.targets(&model)?, Origin::Synthetic);
        if self.lesion {
            names.extend(MapWriter::names_of([SIMULATED_T1, SIMULATED_MASK]));
        }
        let destination = Destination::new(&folder, &names, &[], self.force)?;

        let head = sample_head(&progress)?;
        let (mut name, mut t1, mut stroke) = (head.name.clone(), head.into_scalar()?, None);
        if self.lesion {
            progress.warn("the stroke in this head is simulated: it was painted into the scan of a healthy person");
            let (painted, mask) = with_stroke(&t1, &model.template, &progress.part(0.0, 0.2))?;
            (name, t1, stroke) = (format!("{name}, with a simulated stroke"), painted, Some(mask));
        }
        let synthesis = synthesize(&t1, &model, &options, &progress.part(0.2, 0.7)).in_file(name.as_ref())?;
        let provenance = Provenance::new(&name, options.method(), Some(&model.name), &warnings);
        let mut writer = MapWriter::new(&destination, Convention::default(), Origin::Synthetic, provenance.clone())?;
        writer.diffusion_maps(&synthesis.maps, &progress.part(0.7, 1.0))?;
        if let Some(mask) = stroke {
            writer.frames(
                SIMULATED_T1,
                "A healthy T1w with a simulated stroke",
                t1.grid,
                std::slice::from_ref(&t1.data),
            )?;
            writer.frames(
                SIMULATED_MASK,
                "Where the simulated stroke was painted",
                t1.grid,
                &[mask.as_weights().data],
            )?;
        }
        writer.commit()?;
        terminal.finish();
        terminal.print_path(&std::path::absolute(&folder).unwrap_or(folder))?;
        if !self.no_window {
            terminal.stop_at_interrupt();
            // The files are the demo's result, so a machine with nothing to show them on has not failed.
            if let Err(error) = app::run(Start::Demo { t1: Box::new(t1), synthesis: Box::new(synthesis), provenance }) {
                progress.note(format!("Not showing it: {error}"));
            }
        }
        Ok(())
    }
}
