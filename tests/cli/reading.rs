//! Files as people, editors and the plugin save them.

use serde_json::json;

use crate::support::*;

/// The same text in each form that an editor may save it in.
fn saved_forms(text: &str) -> Vec<Vec<u8>> {
    let utf16 = |bytes: fn(u16) -> [u8; 2]| {
        format!("\u{feff}{}", text.replace('\n', "\r\n")).encode_utf16().flat_map(bytes).collect()
    };
    let latin1 = text.chars().map(|c| c as u8).collect();
    vec![
        format!("\u{feff}{text}").into(),
        text.replace('\n', "\r\n").into(),
        format!("\n\n{text}").into(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
        latin1,
    ]
}

#[test]
fn a_log_reads_the_same_however_it_was_saved() {
    let repo = Repo::new();
    let clean = "---\nlog_type: test\ntest_id: t\ntitle: Café\nstatus: failed\ndate: 2026-03-02T02:30:00Z\nissue_number: 42\n---\nBody\n";
    let list = |bytes: &[u8]| {
        repo.write(".fractary/logs/test/t.md", bytes);
        repo.logs("validate").exits(0);
        repo.list("")
    };
    let expected = list(clean.as_bytes());
    assert_eq!((&expected[0]["title"], &expected[0]["age_days"]), (&json!("Café"), &json!(18)));
    let respelt = [
        ("\n---\nBody", "\n...\nBody"),
        ("failed", "Failed"),
        ("title", "Title"),
        ("log_type: test", "LOG_TYPE: Test"),
        ("42", "\"#42\""),
        ("T02:30:00Z", " 10:30 +0800"),
    ];
    for bytes in saved_forms(clean).into_iter().chain(respelt.map(|(from, to)| clean.replace(from, to).into())) {
        assert_eq!(list(&bytes), expected, "{}", String::from_utf8_lossy(&bytes));
    }
    repo.write(".fractary/logs/test/t.md", clean.replace("2026-03-02T02:30:00Z", "03/04/2020"));
    repo.logs("list").exits(0).says("test/t.md").says("is ambiguous");
    assert_eq!(repo.json("archive")["archived"], json!([]));
}

#[test]
fn data_and_config_read_the_same_however_they_were_saved() {
    let repo = Repo::new();
    let data = r#"{"Title": "Café",
        "Status": "FAILED", "test id": "t", "totalTests": "3", "date": "2 March 2026"}"#;
    for (data, config) in
        saved_forms(data).into_iter().zip(saved_forms("{\"storage\":\n{\"local_path\": \"journée\"}}"))
    {
        repo.write("data.json", data);
        repo.write(CONFIG, config);
        let expected = "title: Café\ntest_id: t\ndate: \"2026-03-02T00:00:00Z\"\nstatus: failed\ntotal_tests: 3\n";
        repo.logs("write --type test --data data.json --dry-run").exits(0).says(expected).says("journée/test/t.md");
    }
    repo.logs("write --type test --data data.json --dry-run").says("read as windows-1252");
}

#[test]
fn the_plugins_and_its_successors_logs_are_listed_and_other_files_left_alone() {
    let repo = Repo::new();
    repo.write(".fractary/logs/sessions/session-12-x.md", "---\nsession_id: session-12-x\nissue_number: \"12\"\nissue_title: Old\nstarted: 2025-01-15T09:00:00Z\nstatus: completed\n---\n");
    repo.write(
        ".fractary/logs/build/2025/02/03/b-1.md",
        "---\nid: b-1\ntype: build\ntitle: Newer\ndate: 2025-02-03\nstatus: success\n---\n",
    );
    repo.write(".fractary/logs/build/broken.md", "no frontmatter");
    for other in ["README.md", "notes/todo.md", "builds/12-build.log", "other/page.md"] {
        repo.write(&format!(".fractary/logs/{other}"), "---\ntype: page\n---\n");
    }
    let output = repo.logs("list --json").exits(0);
    let logs: Vec<_> = output.json()["logs"]
        .as_array()
        .unwrap()
        .iter()
        .map(|log| format!("{} {} {} {}", log["log_type"], log["title"], log["date"], log["issue_number"]))
        .collect();
    assert_eq!(
        logs,
        [r#""build" "Newer" "2025-02-03T00:00:00Z" null"#, r#""session" "Old" "2025-01-15T09:00:00Z" 12"#]
    );
    assert!(
        output.stderr.lines().count() == 1 && output.stderr.contains("build/broken.md: it has no YAML frontmatter"),
        "{}",
        output.stderr
    );
    repo.logs("validate b-1").exits(0);
    repo.logs("write --type build --set build_id=b-1 --set status=failure")
        .exits(0)
        .says("Updated .fractary/logs/build/2025/02/03/b-1.md");
    assert_eq!(strings(&repo.json("archive --force")["archived"]), ["b-1", "session-12-x"]);
    assert!(repo.exists(".fractary/logs/other/page.md") && repo.exists(".fractary/logs/build/broken.md"));
}

#[test]
fn input_past_a_limit_is_refused_by_name() {
    let repo = Repo::new();
    repo.logs_with_input(
        "write --type build --title x --data -",
        format!("{{\"a\": {}{}}}", "[".repeat(40), "]".repeat(40)),
    )
    .exits(1)
    .says("32 levels");
    repo.write(".fractary/logs/build/wide.md", format!("---\na: {}\n---\n", "x".repeat(3 << 20)));
    repo.logs("list").exits(0).says("256 KiB");
    std::fs::File::create(repo.dir.join("huge.md")).unwrap().set_len(101 << 20).unwrap();
    repo.logs("write --type build --title x --body-file huge.md").exits(1).says("100 MiB");
    repo.write(CONFIG, " ".repeat(2 << 20));
    repo.logs("list").exits(1).says("1 MiB");
}

#[test]
fn an_issue_number_that_yaml_would_take_for_a_comment_is_read() {
    let repo = Repo::new();
    repo.plant("debug", "d", 0, "issue_number: #42");
    assert_eq!(repo.ids("--issue 42"), ["d"]);
    repo.logs("write --type debug --set debug_id=d --set status=resolved").exits(0);
    assert_eq!(repo.only("").0["issue_number"], 42);
    assert!(!repo.read(".fractary/logs/debug/d.md").contains("\n#42"));
}
