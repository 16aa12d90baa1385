//! install.sh with a release to download. Building from source is a step of .ci/run.

use crate::support::*;

#[test]
#[ignore = "needs curl"]
fn a_release_is_installed_only_if_it_matches_its_checksum() {
    let repo = Repo::nowhere();
    let repo = repo.with("GIT_LOGS_RELEASE", format!("file://{}", repo.dir.display()));
    repo.script("program", "#!/bin/sh\necho released \"$@\"\n");
    repo.sh("mv program git-logs-$(uname -s)-$(uname -m) && sha256sum git-logs-* > SHA256SUMS");
    let install = |prefix: &str| repo.try_sh(&format!("{}/install.sh --prefix {prefix}", env!("CARGO_MANIFEST_DIR")));
    install("good").exits(0);
    assert_eq!(repo.read("good/share/zsh/site-functions/_git-logs"), "released completions zsh\n");

    repo.sh("for file in git-logs-*; do echo changed >> $file; done");
    install("bad").exits(1).says("does not match its checksum");
    assert!(!repo.exists("bad/bin/git-logs"));
}
