//! Which file a draft goes to, and under which id.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use super::{Draft, Writer};
use crate::base::error::{Context, Error, Result};
use crate::base::{fs, hash, path};
use crate::log::document::HEAD_LIMIT;
use crate::log::folder::Folder;
use crate::log::{SIZE_LIMIT, info, schema, secrets};
use crate::workspace::Workspace;

pub enum Target {
    /// Below the log folder.
    Folder(String),
    /// Wherever `--output` said.
    Elsewhere(PathBuf),
}

impl Target {
    pub fn log_path(&self) -> Option<&str> {
        match self {
            Self::Folder(path) => Some(path),
            Self::Elsewhere(_) => None,
        }
    }

    pub fn shown(&self, workspace: &Workspace) -> String {
        match self {
            Self::Folder(path) => workspace.shown(path),
            Self::Elsewhere(path) => path::slashed(path.strip_prefix(&workspace.repo.worktree).unwrap_or(path)),
        }
    }

    pub fn read(&self, workspace: &Workspace) -> Result<Option<Vec<u8>>> {
        match self {
            Self::Folder(path) => Folder(workspace).read(path),
            Self::Elsewhere(path) => fs::read(path, SIZE_LIMIT),
        }
    }

    /// Enough to hold the frontmatter.
    pub fn read_head(&self, workspace: &Workspace) -> Result<Option<Vec<u8>>> {
        let Self::Folder(path) = self else { return self.read(workspace) };
        let Some(file) = Folder(workspace).find(path)? else { return Ok(None) };
        let mut head = Vec::with_capacity(1 << 16);
        File::open(&file).and_then(|file| file.take(HEAD_LIMIT as u64).read_to_end(&mut head)).doing("read", &file)?;
        Ok(Some(head))
    }

    pub fn write(&self, workspace: &Workspace, parts: &[&[u8]]) -> Result<()> {
        match self {
            Self::Folder(path) => Folder(workspace).write(path, parts),
            Self::Elsewhere(path) => fs::write(path, parts.concat()),
        }
    }
}

pub fn resolve(writer: &Writer, draft: &Draft) -> Result<(String, Target)> {
    let stated = writer.stated_id(draft).map(|id| checked(writer, &id)).transpose()?;
    if let Some(output) = &draft.output {
        return at_output(writer, output, stated);
    }
    let usual = |id: &str| format!("{}/{id}.md", writer.log_type.name);
    let Some(id) = stated else {
        let id = generate(writer);
        return Ok((id.clone(), Target::Folder(usual(&id))));
    };
    let folder = Folder(writer.workspace);
    let elsewhere = if draft.is_new || folder.find(&usual(&id))?.is_some() { None } else { folder.path_of(&id) };
    // Ids that differ only in case would be one file on macOS and Windows, so they are one log.
    let path = elsewhere.unwrap_or_else(|| usual(&id));
    Ok((info::id_of(&path).to_owned(), Target::Folder(path)))
}

fn at_output(writer: &Writer, output: &Path, stated: Option<String>) -> Result<(String, Target)> {
    let workspace = writer.workspace;
    let name =
        output.file_name().and_then(|name| name.to_str()).filter(|name| info::is_markdown(name) && !output.is_dir());
    let name = name.ok_or_else(|| {
        Error::new(format!("{} is not the name of a Markdown file", output.display()))
            .hint("end the output path with NAME.md")
    })?;
    let stem = secrets::remove_from_id(workspace.redactor()?, info::id_of(name));
    let output = output.with_file_name(format!("{stem}.md"));
    if let Ok(inside) = output.strip_prefix(path::resolve(&workspace.log_dir)) {
        if let Some(id) = stated.filter(|id| *id != stem) {
            return Err(Error::new(format!("in the log folder a log's file is named after its id, {id}"))
                .hint(format!("end the output path with {id}.md, or leave it out")));
        }
        return Ok((checked(writer, &stem)?, Target::Folder(path::slashed(inside))));
    }
    if output.starts_with(&workspace.repo.common_dir)
        || output.components().any(|part| part.as_os_str().eq_ignore_ascii_case(".git"))
    {
        return Err(Error::new(format!("{} is inside .git", output.display())).hint("choose another output path"));
    }
    let fits = path::is_portable_name(&stem)
        && !needs_uuid(writer)
        && (writer.log_type.schema.property(&writer.log_type.traits.id_field).is_none_or(|id| id["pattern"].is_null())
            || stem.starts_with(&writer.log_type.traits.id_prefix));
    let id = stated.or((fits || schema::is_uuid(&stem)).then_some(stem)).unwrap_or_else(|| generate(writer));
    Ok((id, Target::Elsewhere(output)))
}

/// The id without any secret, provided that it can be a file's name.
fn checked(writer: &Writer, id: &str) -> Result<String> {
    let id = secrets::remove_from_id(writer.workspace.redactor()?, id.trim());
    if !path::is_portable_name(&id) {
        let field = &writer.log_type.traits.id_field;
        return Err(Error::new(format!("{field}: {:?} cannot be a log's id", writer.redactor.redact(&id))).hint(
            "use up to 128 letters, digits, dots, dashes and underscores; or leave the id out to have one made",
        ));
    }
    Ok(id)
}

fn needs_uuid(writer: &Writer) -> bool {
    let id = writer.log_type.schema.property(&writer.log_type.traits.id_field);
    id.is_some_and(|id| {
        id["format"] == "uuid" || id["pattern"].as_str().is_some_and(|pattern| pattern.contains("{8}-"))
    })
}

fn generate(writer: &Writer) -> String {
    if needs_uuid(writer) {
        uuid::Uuid::new_v4().to_string()
    } else {
        format!("{}{}", writer.log_type.traits.id_prefix, hash::random_name())
    }
}
