use std::path::PathBuf;

use super::Terminal;
use crate::app::Start;
use crate::diffusion::Origin;
use crate::error::{Error, Result};
use crate::formats::{Convention, Destination, MapWriter};
use crate::model::Model;
use crate::network::DeviceChoice;
use crate::simulate::with_stroke;
use crate::study::Scan;
use crate::synth::Options;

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
    /// Writes the results and then shows them. Having no display is not an error.
    pub fn run(self, terminal: &Terminal) -> Result<()> {
        let progress = terminal.job();
        let model = Model::builtin()?;
        let options = Options { odfs: true, device: self.device, ..Options::default() };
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

        let mut scan = Scan::sample(&progress)?;
        destination.check_space(scan.least_output_bytes(&options))?;
        let mut stroke = None;
        if self.lesion {
            scan.warn(
                "the stroke in this head is simulated: it was painted into the scan of a healthy person",
                &progress,
            );
            let (painted, mask) = with_stroke(&scan.image, &model.template, &progress.part(0.0, 0.2))?;
            scan.image = painted.into();
            stroke = Some(mask);
            scan.name += ", with a simulated stroke";
        }
        let results = scan.synthesize(&model, &options, &progress.part(0.2, 0.7))?;
        terminal.summary().describe(&results);
        let t1 = &scan.image;
        let mut writer =
            MapWriter::new(&destination, Convention::default(), Origin::Synthetic, results.provenance.clone())?;
        results.write(&mut writer, &progress.part(0.7, 1.0))?;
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
        let folder = std::path::absolute(&folder).unwrap_or(folder);
        terminal.print_path(&folder)?;
        if !self.no_window {
            let file = self.lesion.then(|| folder.join(format!("{SIMULATED_T1}.nii.gz")));
            // The files are the demo's result, so a machine with nothing to show them on has not failed.
            match terminal.show_window(Start::Demo { scan: scan.into(), file, results: results.into(), folder }) {
                Ok(()) => {}
                Err(Error::Cancelled) => return Err(Error::Cancelled),
                Err(error) => progress.note(format!("Not showing it: {error}")),
            }
        }
        Ok(())
    }
}
