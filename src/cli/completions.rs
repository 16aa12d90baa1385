use clap::CommandFactory;
use clap_complete::Shell;

use super::ui::Ui;
use super::{Cli, Exit};

/// Git's bash completion calls this name, with variables of its own, for `git logs <TAB>`.
const BASH_FOR_GIT: &str = r#"
_git_logs() {
    local at=${__git_cmd_idx:-1}
    local COMP_WORDS=(gitlogs "${words[@]:at+1}") COMP_CWORD=$((cword - at))
    _gitlogs gitlogs "$cur" "$prev"
    COMPREPLY=("${COMPREPLY[@]/%/ }")
}
"#;

/// Some releases of fish miss git's external commands, so the script is loaded at start-up and says so itself.
const FISH_FOR_GIT: &str =
    "complete -c git -f -n '__fish_git_using_command logs' -a '(__fish_git_complete_custom_command logs)'\n";

/// Print a shell's completions, for `git logs` and `git-logs`
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  dir=~/.local/share/bash-completion/completions
  mkdir -p $dir && git logs completions bash > $dir/git-logs
  mkdir -p ~/.zfunc && git logs completions zsh > ~/.zfunc/_git-logs  # and add ~/.zfunc to fpath
  mkdir -p ~/.config/fish/conf.d && git logs completions fish > ~/.config/fish/conf.d/git-logs.fish")]
pub struct Args {
    /// The shell to complete in
    shell: Shell,
}

impl Args {
    pub fn run(self, ui: &mut Ui) -> Exit {
        let (is_bash, mut script) = (self.shell == Shell::Bash, Vec::new());
        // The generated bash mixes up the dash in a program's name with those in its commands'.
        let name = if is_bash { "gitlogs" } else { "git-logs" };
        clap_complete::generate(self.shell, &mut Cli::command().name(name), name, &mut script);
        let script = String::from_utf8_lossy(&script);
        ui.raw(match self.shell {
            Shell::Bash => script.replace("default gitlogs\n", "default git-logs\n") + BASH_FOR_GIT,
            Shell::Fish => script.into_owned() + FISH_FOR_GIT,
            _ => script.into_owned(),
        });
        Ok(0)
    }
}
