use clap::CommandFactory;

use super::ui::Ui;
use super::{Cli, Exit};
use crate::base::env::Env;
use crate::base::error::{Error, Result};
use crate::base::fs;

/// Print or install the manual page, which `git logs --help` opens
#[derive(clap::Args)]
#[command(after_help = "Example:\n  git logs man --install")]
pub struct Args {
    /// Install the pages beside the program, in ../share/man, where man looks for them
    #[arg(long)]
    install: bool,
}

impl Args {
    pub fn run(self, env: &Env, ui: &mut Ui) -> Exit {
        let mut command = Cli::command().disable_help_subcommand(true);
        command.build();
        if !self.install {
            ui.raw(page(&command)?);
            return Ok(0);
        }
        let prefix = env.exe.as_deref().and_then(|program| program.parent()?.parent());
        let dir = prefix
            .ok_or_else(|| Error::new("could not find this program's own path").hint("git logs man > git-logs.1"))?
            .join("share/man/man1");
        fs::write(&dir.join("git-logs.1"), page(&command)?)?;
        for subcommand in command.get_subcommands().filter(|subcommand| !subcommand.is_hide_set()) {
            fs::write(&dir.join(format!("git-logs-{}.1", subcommand.get_name())), page(subcommand)?)?;
        }
        ui.line(format!("Installed the manual in {}", dir.display()));
        Ok(0)
    }
}

fn page(command: &clap::Command) -> Result<Vec<u8>> {
    let examples = command.get_after_help().map(ToString::to_string).unwrap_or_default();
    let mut page = Vec::new();
    clap_mangen::Man::new(command.clone().after_help(None::<&str>)).render(&mut page)?;
    page.extend(b".SH EXAMPLES\n.nf\n");
    examples.lines().skip(1).for_each(|line| {
        page.extend(
            format!("\\&{}\n", line.trim().replace('\\', "\\e").replace('-', "\\-").replace('\'', "\\(aq")).bytes(),
        )
    });
    page.extend(b".fi\n");
    Ok(page)
}
