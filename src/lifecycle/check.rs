//! `validate`: finds the logs that were named, checks them, and redacts them if asked.

use std::path::{Path, PathBuf};

use rayon::prelude::*;
use serde_json::json;

use crate::base::error::{Error, Result};
use crate::base::{fs, path};
use crate::log::folder::{self, Folder};
use crate::log::types::Types;
use crate::log::validate::{self, Problem};
use crate::log::{SIZE_LIMIT, info, journal, scan, secrets};
use crate::query::catalog::Catalog;
use crate::workspace::Workspace;

pub struct Checked {
    /// As it is shown, without any secret that the name holds.
    pub path: String,
    pub problems: Vec<Problem>,
    pub fixed: bool,
}

impl Checked {
    pub fn has_secret(&self) -> bool {
        self.problems.iter().any(|problem| problem.problem.starts_with(secrets::PROBLEM))
    }
}

pub fn validate(workspace: &Workspace, names: &[String], fix: bool) -> Result<Vec<Checked>> {
    let types = Types::new(workspace);
    let (mut files, mut checked, mut catalog) = (Vec::new(), Vec::new(), None);
    if names.is_empty() {
        files = logs_in(workspace, &types, &workspace.log_dir);
    }
    for name in names {
        let file = workspace.typed(name);
        if file.is_dir() {
            files.extend(logs_in(workspace, &types, &file));
        } else if file.exists() {
            files.push(file);
        } else if let Some(path) = Folder(workspace).path_of(name) {
            files.extend(Folder(workspace).find(&path)?);
        } else {
            let catalog = match &catalog {
                Some(catalog) => catalog,
                None => catalog.insert(Catalog::all(workspace)?),
            };
            let row = catalog.require(name)?;
            match Folder(workspace).find(&row.log.path)? {
                Some(file) => files.push(file),
                None => checked.push(check_bytes(
                    workspace,
                    &types,
                    &workspace.log_dir.join(&row.log.path),
                    catalog.contents(row),
                )?),
            }
        }
    }
    let check =
        |file: &Path| check_bytes(workspace, &types, file, fs::read(file, SIZE_LIMIT).map(Option::unwrap_or_default));
    let results = files.par_iter().map(|file| match check(file)? {
        found if fix && found.has_secret() => Ok(Checked { fixed: true, ..check(&redact_file(workspace, file)?)? }),
        found => Ok(found),
    });
    checked.extend(results.collect::<Result<Vec<_>>>()?);
    if fix {
        Folder(workspace).forget_superseded();
        journal::record(
            workspace,
            "validate",
            "success",
            json!({"fixed": checked.iter().filter(|log| log.fixed).count()}),
        );
    }
    Ok(checked)
}

/// The files that are logs, or are malformed where a log should be.
fn logs_in(workspace: &Workspace, types: &Types, dir: &Path) -> Vec<PathBuf> {
    let files =
        folder::markdown_files(dir, &mut |warning| workspace.warn(warning)).into_par_iter().map(|path| dir.join(path));
    let base = if dir.starts_with(&workspace.log_dir) { &workspace.log_dir } else { dir };
    files
        .filter(|file| {
            !matches!(
                scan::one(base, &path::slashed(file.strip_prefix(base).unwrap_or(file)), types, &mut |_| {}),
                Ok(None)
            )
        })
        .collect()
}

fn check_bytes(workspace: &Workspace, types: &Types, file: &Path, bytes: Result<Vec<u8>>) -> Result<Checked> {
    let log_path = path::slashed(file.strip_prefix(&workspace.log_dir).unwrap_or(file));
    let shown = path::slashed(file.strip_prefix(&workspace.root).unwrap_or(file));
    let problems = match bytes {
        Ok(bytes) => {
            crate::base::text::decode(&bytes).warning(&shown).into_iter().for_each(|warning| workspace.warn(warning));
            validate::check(workspace, types, &log_path, &bytes)?
        }
        Err(error) => vec![Problem::new("file", error.with_fix())],
    };
    Ok(Checked { path: workspace.redactor()?.redact(&shown).into_owned(), problems, fixed: false })
}

/// Redacts a file in place. Gives its path, which changes if its name held a secret.
fn redact_file(workspace: &Workspace, file: &Path) -> Result<PathBuf> {
    let (folder, redactor) = (Folder(workspace), workspace.redactor()?);
    let _lock = folder.lock()?;
    let text = secrets::remove(redactor, &fs::read(file, SIZE_LIMIT)?.unwrap_or_default())?;
    let name = file.file_name().unwrap_or_default().to_string_lossy();
    let id = secrets::remove_from_id(redactor, info::id_of(&name));
    let target = if id == info::id_of(&name) { file.to_owned() } else { file.with_file_name(format!("{id}.md")) };
    if target != file && target.exists() {
        return Err(Error::new(format!("its new name, {}, is taken", target.display())).hint("rename it yourself"));
    }
    let inside = |file: &Path| file.strip_prefix(&workspace.log_dir).ok().map(path::slashed);
    match inside(&target).zip(inside(file)) {
        Some((new, old)) => {
            folder.write(&new, &[text.as_bytes()])?;
            if new != old {
                folder.erase(&old)?;
            }
        }
        None => {
            fs::write(&target, text)?;
            if target != file {
                fs::remove(file)?;
            }
        }
    }
    Ok(target)
}
