use super::Terminal;
use crate::error::{Error, Result, fail};

/// Print a manual page, in the format that `man` reads
#[derive(clap::Args)]
pub struct Manual {
    /// The command to describe [default: the program]
    command: Option<String>,
}

impl Manual {
    /// Prints the page of `program`, or of one of its commands. An unknown command is refused.
    pub fn run(self, program: clap::Command, terminal: &Terminal) -> Result<()> {
        let mut program = program.disable_help_subcommand(true);
        // This gives each command its full name.
        program.build();
        let subject = match &self.command {
            None => &program,
            Some(name) => match program.find_subcommand(name) {
                Some(command) => command,
                None => fail!("there is no command called {name:?}; `dtisynth help` lists them"),
            },
        };
        let source = concat!("dtisynth ", env!("CARGO_PKG_VERSION"));
        let mut page = Vec::new();
        clap_mangen::Man::new(subject.clone()).source(source).render(&mut page).map_err(Error::failed)?;
        terminal.print(String::from_utf8_lossy(&page).trim_end())
    }
}
