//! Finds the logs in the folder. Only the start of each file is read.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use rayon::prelude::*;

use super::cache;
use super::document::{self, HEAD_LIMIT, Parts};
use super::folder::{self, Folder};
use super::info::{self, LogInfo};
use super::types::Types;
use crate::base::error::Result;
use crate::base::json::Map;
use crate::base::text;
use crate::workspace::Workspace;

const FIRST_READ: usize = 4096;

/// Every log in the folder. A malformed one is skipped with a warning.
pub fn local(workspace: &Workspace, types: &Types) -> Vec<LogInfo> {
    let paths = folder::markdown_files(&workspace.log_dir, &mut |warning| workspace.warn(warning));
    cache::scan(workspace, types, &paths, |path| read(workspace, types, &workspace.log_dir, path))
}

/// The logs in the folder, and those of which only the spare copy is left.
pub fn local_and_missing(workspace: &Workspace, types: &Types) -> (Vec<LogInfo>, Vec<LogInfo>) {
    let (folder, spare_dir) = (Folder(workspace), Folder(workspace).spare_dir());
    let (local, spares) = rayon::join(|| local(workspace, types), || folder.spares());
    let paths = folder.missing_among(spares, local.iter().map(|log| log.path.as_str()));
    let missing = paths.par_iter().filter_map(|path| read(workspace, types, &spare_dir, path).0).collect();
    (local, missing)
}

fn read(workspace: &Workspace, types: &Types, dir: &Path, path: &str) -> cache::Reading {
    let mut warnings = Vec::new();
    let log = one(dir, path, types, &mut |warning| warnings.push(format!("{}: {warning}", workspace.shown(path))));
    warnings.extend(log.as_ref().err().map(|error| format!("skipped {}: {}", workspace.shown(path), error.with_fix())));
    warnings.iter().for_each(|warning| workspace.warn(warning));
    (log.ok().flatten(), warnings.is_empty())
}

/// `None` for another tool's file.
pub fn one(dir: &Path, path: &str, types: &Types, warn: &mut dyn FnMut(String)) -> Result<Option<LogInfo>> {
    let file = File::open(dir.join(path))?;
    let size = file.metadata()?.len();
    let (fields, claims_type) = frontmatter(file, warn)?;
    match fields {
        Ok(fields) => Ok(LogInfo::read(path, size, &fields, types, warn)),
        Err(error) if claims_type || is_in_a_logs_place(path, types) => Err(error),
        Err(_) => Ok(None),
    }
}

pub fn is_in_a_logs_place(path: &str, types: &Types) -> bool {
    info::folder_type(path, types).is_some() && !info::id_of(path).eq_ignore_ascii_case("readme")
}

/// The fields, and whether the text says that it is a log.
fn frontmatter(mut file: File, warn: &mut dyn FnMut(String)) -> Result<(Result<Map>, bool)> {
    let mut head = Vec::with_capacity(FIRST_READ);
    let mut wanted = FIRST_READ;
    loop {
        (&mut file).take((wanted - head.len()) as u64).read_to_end(&mut head)?;
        let decoded = text::decode(&head);
        let whole = head.len() < wanted || wanted == HEAD_LIMIT;
        // A line that the read cut short could pass for the closing one.
        let lines = if whole { &decoded.text } else { decoded.text.rsplit_once('\n').map_or("", |(lines, _)| lines) };
        let parts = document::split(lines);
        if !whole && (matches!(parts, Parts::Unclosed) || lines.trim().is_empty()) {
            wanted = HEAD_LIMIT.min(wanted * 16);
            continue;
        }
        let fields = parts.fields();
        if matches!(parts, Parts::Fenced { frontmatter, .. } if !frontmatter.is_ascii()) {
            decoded.warning("it").into_iter().for_each(&mut *warn);
        }
        let claims_type = fields.is_err() && lines.contains("\nlog_type:");
        return Ok((fields, claims_type));
    }
}
