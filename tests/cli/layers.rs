//! The table in docs/architecture.md, held against the source.

use std::path::Path;

#[test]
fn imports_point_down_the_documented_table() {
    let table = include_str!("../../docs/architecture.md").split_once("| Folder in `src/` |").unwrap().1;
    let rows = table.lines().skip(2).take_while(|line| line.starts_with('|'));
    let rows: Vec<_> = rows.map(|line| line.split('|').nth(1).unwrap().replace(".rs", "")).collect();
    let row = |module: &str| rows.iter().position(|row| row.contains(&format!("`{module}`")));
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let mut checked = 0;
    for file in walkdir::WalkDir::new(&source).into_iter().flatten().filter(|entry| entry.file_type().is_file()) {
        let name = file.path().strip_prefix(&source).unwrap().to_str().unwrap();
        let module = name.split(['/', '.']).next().unwrap();
        if ["lib", "main", "testing"].contains(&module) {
            continue;
        }
        let own = row(module).unwrap_or_else(|| panic!("{module} is not in the table"));
        for path in std::fs::read_to_string(file.path()).unwrap().split("crate::").skip(1) {
            let used = path.split(|c: char| !c.is_ascii_alphabetic()).next().unwrap();
            assert!(used == "testing" || row(used) >= Some(own), "{name} uses {used}");
            checked += 1;
        }
    }
    assert!(checked > 500, "{checked}");
}
