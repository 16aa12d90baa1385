//! The main job in every kind of repository.

use crate::main_job;
use crate::support::*;

fn made_with(flags: &str) -> Repo {
    let repo = Repo::nowhere();
    repo.sh(&format!(
        "git init -q {flags} && git init -q --bare {flags} ../origin.git && git remote add origin ../origin.git"
    ));
    repo
}

fn with_history() -> Repo {
    let repo = made_with("");
    repo.sh("mkdir in out && echo 1 | tee in/a out/b && git add . && git commit -qm One && echo 2 >> out/b && git commit -qam Two && git push -q origin main");
    repo.sh("git -C ../origin.git config uploadpack.allowFilter true");
    repo
}

/// Also through the git store, which must cope with the repository's formats.
fn runs_everything(repo: &Repo) {
    main_job::run(repo);
    repo.sh("git logs init --store git:origin && git logs archive --force && git logs verify && git commit -q --amend -m Amended");
    assert_eq!(repo.json("why HEAD")["logs"].as_array().unwrap().len(), 3);
}

#[test]
fn unborn_branch() {
    runs_everything(&made_with(""));
}

#[test]
fn sha256() {
    runs_everything(&made_with("--object-format=sha256"));
}

#[test]
#[ignore = "needs git 2.45, which .ci/run checks for"]
fn reftable() {
    runs_everything(&made_with("--ref-format=reftable"));
}

#[test]
fn linked_worktree() {
    let repo = with_history();
    repo.sh("git worktree add -q ../side && git remote set-url origin \"$PWD/../origin.git\"");
    runs_everything(&repo.at("../side"));
    assert!(repo.exists(".fractary/logs/session") && !repo.exists("../side/.fractary/logs"));
}

#[test]
fn worktree_of_a_bare_clone() {
    let repo = with_history().at("..");
    repo.sh("git clone -q --bare origin.git bare.git && git -C bare.git worktree add -q ../side main");
    runs_everything(&repo.at("side"));
}

#[test]
fn separate_git_dir() {
    let repo = with_history().at("..");
    repo.sh("git clone -q --separate-git-dir elsewhere origin.git clone");
    runs_everything(&repo.at("clone"));
}

#[test]
fn submodule() {
    let outer = with_history().at("../outer");
    outer.sh("git init -q && git submodule -q add \"$PWD/../origin.git\" inner");
    runs_everything(&outer.at("inner"));
    assert!(!outer.exists(".fractary"));
}

#[test]
fn sparse_index() {
    let repo = with_history();
    repo.sh("git sparse-checkout set --sparse-index in");
    runs_everything(&repo);
}

#[test]
fn split_index() {
    let repo = with_history();
    repo.sh("git config core.splitIndex true && git update-index --split-index");
    runs_everything(&repo);
}

#[test]
fn shallow_clone() {
    let repo = with_history().at("..");
    repo.sh("git clone -q --depth 1 \"file://$PWD/origin.git\" shallow");
    runs_everything(&repo.at("shallow"));
}

#[test]
fn partial_clone_where_a_hook_never_fetches() {
    let outside = with_history().at("..");
    outside.sh("git clone -q --filter=blob:none --sparse \"file://$PWD/origin.git\" partial");
    let repo = outside.at("partial");
    runs_everything(&repo);
    let missing = || repo.sh("git rev-list --objects --missing=print HEAD | grep -c '^?'");
    repo.sh("git logs stop && git update-ref HEAD $(git commit-tree -p HEAD -m Removal $(git ls-tree HEAD | grep -v out$ | git mktree --missing))");
    let before = missing();
    assert_eq!(repo.try_sh(".git/hooks/post-commit").exits(0).stderr, "");
    assert!(missing() == before && repo.only("--status active").1.contains("`out/b` (not counted)"));
}

#[test]
fn spaces_and_non_ascii_in_the_path() {
    let repo = with_history().at("..");
    repo.sh("git clone -q origin.git 'my répo 日本'");
    runs_everything(&repo.at("my répo 日本/a folder"));
}
