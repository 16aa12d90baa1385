use serde_json::json;

use crate::git_store::remote_has;
use crate::support::*;

pub fn sharing() -> Repo {
    let repo = Repo::new();
    repo.logs("init --share").exits(0).says("Anyone who can fetch").says("conversations stay in this clone");
    repo
}

/// Commits on the branch, pushes, and waits for the logs to be shared. Gives the commit.
pub fn work(repo: &Repo, branch: &str, message: &str) -> String {
    repo.sh(&format!("git fetch -q && {{ git switch -q {branch} || git switch -qc {branch} main; }} 2>/dev/null"));
    let commit = repo.commit(&format!("{}.txt", message.len()), message);
    repo.sh("git push -q origin HEAD && git logs sync");
    commit
}

pub fn shared_files(repo: &Repo) -> usize {
    repo.sh("cd ../origin.git && git for-each-ref --format='%(refname)' refs/git-logs/shared | xargs -I{} git ls-tree -r --name-only {}").lines().count()
}

#[test]
fn a_plain_push_is_enough_and_teammates_see_the_logs_even_offline() {
    let repo = sharing();
    repo.commit("a", "On main, not pushed");
    repo.sh("git switch -qc fix/42-x origin/main");
    let commit = repo.commit("a", "Fix it");
    repo.logs("status").says("2 logs not yet shared");
    repo.script("../origin.git/hooks/pre-receive", "#!/bin/sh\nsleep 1\n");
    repo.sh("git push -q origin HEAD");
    eventually("sharing", || shared_files(&repo) == 2);
    assert!(!remote_has(&repo, "not pushed"));

    let other = repo.teammate("other", "--share");
    other.sh("mv ../origin.git ../away.git");
    assert!(
        other.ids("").is_empty()
            && other.list("--all").iter().map(|log| log["location"].as_str().unwrap()).eq(["shared"; 2])
    );
    other.logs("show --issue 42").exits(0).says("Fix it");
    assert_eq!(other.json(&format!("why {commit}"))["logs"].as_array().unwrap().len(), 2);
}

#[test]
fn nothing_goes_after_a_dry_run_a_refusal_or_a_push_elsewhere() {
    let repo = sharing();
    repo.sh("git init -q --bare ../fork.git && git remote add fork ../fork.git && git commit -q --allow-empty -m One");
    repo.script("../origin.git/hooks/update", "#!/bin/sh\n[ \"$1\" != refs/heads/main ]\n");
    repo.sh("git push -q --dry-run && ! git push -q && git push -q fork main && git logs sync");
    assert_eq!(
        (
            shared_files(&repo),
            repo.sh("git -C ../fork.git for-each-ref refs/git-logs"),
            repo.json("status")["queued"].clone()
        ),
        (0, String::new(), json!(0))
    );
    repo.sh("rm ../origin.git/hooks/update && git push -q ../origin.git main && git logs sync");
    assert!(shared_files(&repo) >= 2);
}

#[test]
fn refused_or_offline_the_work_stays_queued_and_status_says_so() {
    let repo = sharing();
    repo.script("../origin.git/hooks/update", "#!/bin/sh\n[ \"$1\" = refs/heads/main ]\n");
    repo.sh("git commit -q --allow-empty -m One && git push -q");
    repo.logs("sync").exits(1).says("refused the push");
    repo.sh("rm ../origin.git/hooks/update && mv ../origin.git ../away.git");
    repo.logs("sync").exits(1);
    repo.logs("status").says("Queued").says("could not reach the remote");
    repo.logs("doctor").exits(1).says("sharing");
    repo.sh("mv ../away.git ../origin.git && git logs sync");
    repo.logs("status").says("nothing is waiting");
    assert_eq!(shared_files(&repo), 2);
}

#[test]
fn conversations_and_secrets_are_held_back() {
    let repo = sharing();
    repo.logs("write --type session --title 'Private title' --set conversation_content='private words'").exits(0);
    repo.plant("debug", "leaky", 0, &format!("branch: main\nnote: {}", token()));
    repo.sh("git commit -q --allow-empty -m One && git push -q");
    repo.logs("sync").exits(1).says("leaky was not shared");
    assert!(shared_files(&repo) == 2 && !remote_has(&repo, "rivate") && !remote_has(&repo, &token()));
    repo.sh("git logs validate --fix; git logs init --share-transcripts && git logs sync");
    assert!(shared_files(&repo) == 4 && remote_has(&repo, "private words"));
}

#[test]
fn output_that_names_an_agent_and_a_copy_in_ones_own_store_hold_nothing_back() {
    let repo = sharing();
    repo.sh("git logs init --store ../usb && git switch -qc fix/5-x && git logs run -- echo 'Agent: linux-01'");
    repo.logs("archive --issue 5").exits(0);
    repo.logs("status").says("1 log not yet shared");
    work(&repo, "fix/5-x", "Work");
    assert_eq!((shared_files(&repo), repo.json("status")["sharing"]["not_shared"].clone()), (3, json!(0)));
}

#[test]
fn sync_sends_a_later_note_but_no_commit_that_was_not_pushed() {
    let repo = sharing();
    work(&repo, "fix/5-x", "Work");
    repo.sh("git logs note Afterthought && git logs sync");
    repo.commit("b", "Not pushed");
    repo.logs("sync").exits(0);
    assert!(remote_has(&repo, "Afterthought") && !remote_has(&repo, "Not pushed"));
}

#[test]
fn a_push_with_no_commits_to_send_takes_the_new_logs() {
    let repo = sharing();
    work(&repo, "fix/5-x", "Work");
    repo.sh("git logs stop && git logs note Afterthought && git push -qn origin HEAD && git logs sync");
    assert!(!remote_has(&repo, "Afterthought"));
    repo.sh("git push -q origin HEAD && git logs sync");
    assert!(remote_has(&repo, "Afterthought"));
}

#[test]
fn eight_clones_pushing_at_once_lose_nothing_and_one_more_log_costs_the_same() {
    let repo = sharing();
    let push = |number| {
        format!(
            "git switch -qc fix/{number}-x && git commit -q --allow-empty -m Work{number} && git push -q origin HEAD && git logs sync"
        )
    };
    let objects = || repo.sh("git -C ../origin.git rev-list --objects --glob=refs/git-logs").lines().count();
    let one_more = |id: &str| {
        let before = objects();
        repo.logs(&format!("write --type debug --title x --set debug_id={id}")).exits(0);
        work(&repo, "main", id);
        objects() - before
    };
    let (_, early) = (one_more("a"), one_more("b"));
    let clones: Vec<_> =
        (1..=8).map(|number| (repo.teammate(&format!("clone{number}"), "--share"), push(number))).collect();
    Repo::at_once(clones).into_iter().for_each(|output| drop(output.exits(0)));
    assert_eq!(
        (one_more("c"), repo.list("--all").iter().filter(|log| log["location"] == "shared").count()),
        (early, 16)
    );
}

#[test]
fn a_purged_log_leaves_the_refs_and_a_stale_clone_does_not_share_it_again() {
    let repo = sharing();
    repo.logs("write --type debug --title Regrettable --set debug_id=d").exits(0);
    work(&repo, "main", "One");
    repo.teammate("other", "--share").logs("purge d --yes").exits(0);
    work(&repo, "main", "Two");
    assert!(!remote_has(&repo, "Regrettable") && remote_has(&repo, "### "));
}

#[test]
fn what_a_teammate_purged_is_in_no_new_summary_and_waits_for_no_push() {
    let repo = Repo::new();
    repo.logs("init --share").exits(0);
    repo.sh("git switch -qc fix/42-login");
    repo.commit("a", "Work");
    repo.sh("git logs note REGRETTED && git push -q origin HEAD && git logs sync");
    let (session, other) = (repo.ids("--type session").remove(0), repo.teammate("other", "--share"));
    other.logs("sync").exits(0).says("The remote has 2 shared logs");
    other.logs("summarize --issue 42").exits(0);
    other.logs(&format!("purge {session} --yes")).exits(0).says("may quote it");
    repo.logs("sync").exits(0);
    assert!(!repo.logs("summarize --issue 42 --dry-run").exits(0).stdout.contains("REGRETTED"));
    assert_eq!(repo.json("status")["sharing"]["not_shared"], 0);
}

#[test]
fn work_after_a_teammates_purge_goes_in_a_new_session() {
    let repo = sharing();
    work(&repo, "fix/5-x", "Regrettable");
    let purged = repo.ids("--type session").remove(0);
    repo.teammate("other", "--share").logs(&format!("purge {purged} --yes")).exits(0);
    repo.logs("sync").exits(0).says("was purged; new work starts");
    repo.sh("git logs note Later && git push -q origin HEAD && git logs sync");
    assert!(remote_has(&repo, "Later") && !remote_has(&repo, &purged));
}
