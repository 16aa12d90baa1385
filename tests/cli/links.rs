//! Sessions, and links from commits to logs that outlive rewrites.

use serde_json::json;

use crate::support::*;

fn why(repo: &Repo, target: &str) -> Vec<String> {
    strings(&repo.json(&format!("why {target}"))["logs"]).into_iter().map(str::to_owned).collect()
}

fn with_feature() -> (Repo, Vec<String>) {
    let repo = Repo::new();
    repo.sh("git switch -qc fix/42-x");
    repo.commit("a", "First");
    repo.commit("b", "Second");
    let session = repo.ids("");
    (repo, session)
}

#[test]
fn a_session_lasts_until_stop_or_eight_idle_hours() {
    let (repo, first) = with_feature();
    let at = |time: &str| repo.with("GIT_LOGS_TEST_NOW", time);
    at("2026-03-20T19:59:00Z").commit("a", "Same stretch");
    at("2026-03-21T04:00:00Z").commit("a", "Next day");
    let (ended, _) = repo.show(&first[0]);
    assert_eq!(
        (&ended["status"], &ended["duration_seconds"], ended["commits"].as_array().unwrap().len()),
        (&json!("stopped"), &json!(28_740), 3)
    );
    assert_eq!(repo.only("--status active").0["title"], "Next day");
}

#[test]
fn a_very_long_session_goes_on_in_a_new_log() {
    let (repo, first) = with_feature();
    let commits: Vec<_> =
        (0..500).map(|number| format!("{number:040x}")).chain([repo.sh("git rev-parse HEAD")]).collect();
    repo.logs_with_input(
        "write --type session --data -",
        json!({"session_id": first[0], "commits": commits}).to_string(),
    )
    .exits(0);
    let commit = repo.commit("a", "One more");
    let (next, _) = repo.only("--status active --issue 42");
    assert_eq!(
        (&next["continues"], &next["commits"], &next["title"]),
        (&json!(first[0]), &json!([commit]), &json!("First"))
    );
}

#[test]
fn link_beats_the_name_and_the_name_beats_the_message() {
    let (repo, _) = with_feature();
    repo.commit("a", "Fixes #9");
    assert!(repo.ids("--issue 9").is_empty());
    repo.logs("link proj-7").exits(0).says("PROJ-7");
    assert_eq!(repo.only("").0["issue_number"], "PROJ-7");
    repo.logs("link --none").exits(0);
    repo.commit("a", "Fixes #9");
    assert!(repo.only("").0["issue_number"].is_null() && !repo.only("").1.contains("Issue:"));
    repo.sh("git switch -q --detach");
    repo.commit("a", "Fixes #9");
    repo.commit("a", "Closes #10");
    assert_eq!(repo.only("--issue 10").0["issues"], json!([9, 10]));
}

#[test]
fn commits_made_at_once_in_several_worktrees_are_all_recorded() {
    let repo = Repo::new();
    let worktrees = (0..4).map(|number| {
        repo.sh(&format!("git worktree add -q ../w{number}"));
        (
            repo.at(&format!("../w{number}")),
            "for n in 1 2 3 4 5; do git commit -q --allow-empty -m $n || exit; done".to_owned(),
        )
    });
    Repo::at_once(worktrees.collect::<Vec<_>>()).into_iter().for_each(|output| assert_eq!(output.exits(0).stderr, ""));
    repo.logs("sync").exits(0);
    assert_eq!(
        repo.ids("").iter().map(|id| repo.show(id).0["commits"].as_array().unwrap().len()).collect::<Vec<_>>(),
        [5; 4]
    );
}

#[test]
fn amend_and_rebase_move_the_links_without_duplicates() {
    let (repo, session) = with_feature();
    let follows = || {
        let (fields, body) = repo.only("--branch fix/42-x");
        let commits = repo.sh("git rev-list --reverse main..");
        assert_eq!(fields["commits"], json!(commits.lines().collect::<Vec<_>>()));
        assert!(
            commits
                .lines()
                .all(|commit| why(&repo, commit) == session && body.contains(&format!("### {}", &commit[..7]))),
            "{body}"
        );
        body
    };
    repo.sh("git commit -q --amend -m Reworded");
    assert!(!follows().contains("Second"));
    for backend in ["--merge", "--apply"] {
        repo.sh(&format!("git switch -q main && git commit -q --allow-empty -m {backend} && git switch -q - && git rebase -q {backend} main"));
        follows();
    }
    repo.sh("echo more >> a && git commit -qa --fixup HEAD~1 && git rebase -qi --autosquash main");
    follows();
    assert_eq!((why(&repo, "a:2"), repo.sh("git log -1 --format=%B")), (session, "Reworded".into()));
}

#[test]
fn links_hold_for_archived_logs_and_through_cherry_pick_and_squash() {
    let (repo, session) = with_feature();
    repo.configure(json!({"retention": {"default": {"local_days": 0}}}));
    repo.sh("git logs archive --issue 42 && git checkout -q .fractary && git switch -q main && git commit -q --allow-empty -m Main && git switch -q - && git rebase -q main");
    assert_eq!(
        (why(&repo, "HEAD"), repo.json("why HEAD")["logs"][0]["location"].clone()),
        (session.clone(), json!("archive"))
    );
    for (number, script) in [
        "git cherry-pick fix/42-x",
        "echo other > b && git add b && git commit -qm Other && ! git cherry-pick fix/42-x && git add b && git cherry-pick --continue",
        "git merge -q --squash fix/42-x && git commit -qm 'All of it'",
        "echo other > b && git add b && git commit -qm Other && ! git merge --squash fix/42-x && git commit -qam 'All of it'",
    ].into_iter().enumerate() {
        repo.sh(&format!("git switch -qc try{number} main && {script}"));
        assert!(why(&repo, "HEAD").contains(&session[0]), "{script}");
    }
    repo.sh("git switch -qc abandoned main && git merge -q --squash fix/42-x && git reset -q --hard");
    repo.commit("c", "Unrelated");
    assert!(!why(&repo, "HEAD").contains(&session[0]));
    repo.logs("why nonsense").exits(1).says("neither a commit nor FILE:LINE");
    repo.sh("echo new >> c");
    repo.logs("why c:2").exits(1).says("not committed yet");
}

#[test]
fn a_merge_made_here_is_recorded_and_a_fast_forward_is_not() {
    let (repo, _) = with_feature();
    repo.sh("git switch -q main && git branch behind && git merge -q --no-ff fix/42-x -m Merged && git switch -q behind && git merge -q main");
    assert_eq!(repo.only("--branch main").0["commits"], json!([repo.sh("git rev-parse main")]));
    assert!(repo.ids("--branch behind").is_empty());
}

#[test]
fn line_counts_match_gits_own() {
    let repo = Repo::new();
    repo.sh("mkdir -p d/e && seq 9 > d/e/f && seq 3 > swap && seq 2 > gone && seq 1 > mode && git add . && GIT_LOGS=0 git commit -qm Base");
    repo.sh("seq 3 12 > d/e/f && rm swap gone && mkdir swap && echo x > swap/in && printf '\\0' > binary && chmod +x mode && git add . && git commit -qm Change");
    let expected = "6 files, +4 -7\n\n- `binary` (not counted)\n- `d/e/f` +3 -2\n- `gone` +0 -2\n- `mode` +0 -0\n- `swap` +0 -3\n- `swap/in` +1 -0\n";
    assert!(repo.only("").1.ends_with(expected), "{}", repo.only("").1);
    repo.sh("for n in $(seq 130); do echo x > f$n; done && git add . && git commit -qm Many");
    assert!(["130 files, +130 -0", "- and 30 more"].iter().all(|text| repo.only("").1.contains(text)));
}

#[test]
fn a_commit_that_a_rebase_skips_gives_its_logs_to_no_other() {
    for backend in ["--merge", "--apply"] {
        let (repo, session) = with_feature();
        repo.sh(
            "git switch -q main && echo theirs > a && git add a && GIT_LOGS=0 git commit -qm Theirs && git switch -q -",
        );
        repo.sh(&format!("! git rebase {backend} main && git rebase --skip"));
        assert_eq!((why(&repo, "main"), why(&repo, "HEAD")), (vec![], session));
    }
}

#[test]
fn a_session_follows_its_branch_to_a_new_name() {
    for next in ["git commit -q --allow-empty -m Third", "git logs note Why", "git push -q origin HEAD"] {
        let (repo, session) = with_feature();
        repo.sh(&format!("git branch -m wip && git branch -m fix/9-real && {next}"));
        assert_eq!((repo.ids("--type session"), repo.ids("--type session --issue 9")), (session.clone(), session));
        assert_eq!(repo.only("--type session").0["branch"], "fix/9-real");
        // The old name is free for other work, which stays its own.
        repo.sh("git logs stop && git switch -qc wip main && git commit -q --allow-empty -m Other && git switch -q -");
        repo.commit("a", "Later");
        assert_eq!(repo.only("--branch wip").0["commits"].as_array().unwrap().len(), 1);
    }
}

#[test]
fn a_branch_name_that_is_used_again_starts_a_new_session() {
    for (script, sessions) in [
        ("git switch -q main && git branch -qD fix/42-x && git switch -qc fix/42-x", 2),
        ("git switch -q main && git switch -qC fix/42-x", 2),
        ("git branch -m fix/43-x && git switch -qc fix/42-x", 2),
        ("git reset -q --soft main", 1),
    ] {
        let (repo, _) = with_feature();
        repo.sh(script);
        repo.commit("c", "Next");
        assert_eq!((repo.ids("").len(), repo.ids("--status active").len()), (sessions, 1), "{script}");
    }
}
