//! The generated docs. A test fails when they drift from the code; to write them afresh:
//! `cargo test --lib -- --ignored regenerate`.

use clap::CommandFactory;

use super::Cli;

fn generated() -> [(String, String); 2] {
    let mut command = Cli::command().disable_help_subcommand(true).term_width(100);
    command.build();
    let mut reference = String::from(
        "# Commands\n\n<!-- Generated from the program's own help; see CONTRIBUTING.md. -->\n\n\
         Results go to stdout; warnings and next steps go to stderr. The exit code is 0 on success; 1 on failure,\n\
         partial failure or no search match; and 2 on a usage error. Any unique start of an id names a log.\n",
    );
    for subcommand in command.get_subcommands_mut().filter(|subcommand| !subcommand.is_hide_set()) {
        let about = subcommand.get_long_about().or(subcommand.get_about()).unwrap().to_string();
        let help = subcommand
            .clone()
            .help_template("{usage-heading} {usage}\n\n{all-args}{after-help}")
            .render_help()
            .to_string();
        let help: Vec<_> = help.lines().map(str::trim_end).collect();
        reference += &format!(
            "\n## {}\n\n{}\n\n```text\n{}\n```\n",
            subcommand.get_name(),
            about.replacen("\n\n", ". ", 1),
            help.join("\n")
        );
    }
    let schema = format!("{:#}\n", crate::config::schema());
    [("commands.md", reference), ("config.schema.json", schema)]
        .map(|(name, text)| (format!("{}/docs/{name}", env!("CARGO_MANIFEST_DIR")), text))
}

#[test]
fn the_generated_docs_match_the_code() {
    for (file, text) in generated() {
        assert!(
            std::fs::read_to_string(&file).unwrap() == text,
            "{file} is out of date: cargo test --lib -- --ignored regenerate"
        );
    }
}

#[test]
#[ignore = "writes into docs/"]
fn regenerate() {
    generated().into_iter().for_each(|(file, text)| std::fs::write(&file, text).unwrap());
    the_generated_docs_match_the_code();
}

#[test]
fn every_command_has_an_example_of_itself() {
    for command in Cli::command().get_subcommands().filter(|command| !command.is_hide_set()) {
        let examples = command.get_after_help().map(ToString::to_string).unwrap_or_default();
        assert!(examples.contains(&format!("logs {}", command.get_name())), "{}", command.get_name());
    }
}
