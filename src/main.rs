fn main() -> std::process::ExitCode {
    git_logs::cli::main()
}
