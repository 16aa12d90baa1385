//! The one writer. Every log, from every source, is redacted, validated, rendered and then written
//! in one step here; so nothing reaches a disk unredacted, and a refusal leaves nothing behind.

mod body;
mod insert;
mod target;

use std::path::PathBuf;
use std::sync::Arc;

use serde_json::Value;

use super::document::{self, Document, Parts, VERSION, VERSION_FIELD};
use super::folder::Folder;
use super::schema::Problem;
use super::types::{LogType, Types};
use super::{SIZE_LIMIT, secrets, validate, yaml};
use crate::base::error::{Error, Result};
use crate::base::json::Map;
use crate::base::{text, time};
use crate::redact::Redactor;
use crate::workspace::Workspace;
pub use insert::Insert;
use target::Target;

/// A new log, or a change to the one with the same id.
#[derive(Default)]
pub struct Draft {
    /// A null removes the field from an existing log.
    pub fields: Map,
    /// Body fields add to their sections instead of replacing them.
    pub append: bool,
    /// Where to write, instead of the type's folder.
    pub output: Option<PathBuf>,
    /// The id was made up a moment ago, so no log can have it yet.
    pub is_new: bool,
    /// The existing log, from a caller that has read it already.
    pub old: Option<Document>,
}

impl Draft {
    pub fn new(fields: Value) -> Self {
        Self { fields: crate::base::json::object(fields), ..Self::default() }
    }
}

/// A log that has passed every check and is ready for the disk.
pub struct Prepared {
    pub log_id: String,
    pub updates: bool,
    pub header: String,
    pub body: String,
    target: Target,
}

impl Prepared {
    pub fn size(&self) -> u64 {
        (self.header.len() + self.body.len()) as u64
    }

    /// From the top of the repository.
    pub fn shown_path(&self, workspace: &Workspace) -> String {
        self.target.shown(workspace)
    }

    /// Below the log folder, if it is there.
    pub fn log_path(&self) -> Option<&str> {
        self.target.log_path()
    }
}

struct Merged {
    log_id: String,
    target: Target,
    fields: Map,
    /// The fields that the draft set to null.
    cleared: Vec<String>,
    old: Option<Document>,
    /// The old frontmatter's.
    comments: String,
}

pub struct Writer<'a> {
    workspace: &'a Workspace,
    pub log_type: Arc<LogType>,
    pub redactor: Redactor,
}

impl<'a> Writer<'a> {
    pub fn new(workspace: &'a Workspace, types: &Types, log_type: &str) -> Result<Self> {
        let log_type = types.get(log_type)?;
        Ok(Self { workspace, redactor: log_type.redactor(workspace)?, log_type })
    }

    /// The caller holds the folder's lock, from before it read whatever the draft depends on.
    pub fn write(&self, draft: Draft) -> Result<Prepared> {
        let prepared = self.prepare(draft)?;
        prepared.target.write(self.workspace, &[prepared.header.as_bytes(), prepared.body.as_bytes()])?;
        Ok(prepared)
    }

    pub fn lock_and_write(&self, draft: Draft) -> Result<Prepared> {
        let _lock = Folder(self.workspace).lock()?;
        self.write(draft)
    }

    /// Whether the draft's fields are valid, though its sections may be filled in later.
    pub fn check(&self, draft: Draft) -> Result<()> {
        self.log_type.template()?;
        self.merge(draft).map(drop)
    }

    /// The id that the draft names, if it names one.
    pub fn stated_id(&self, draft: &Draft) -> Option<String> {
        document::text_field(&draft.fields, &[&self.log_type.traits.id_field, "log_id"])
    }

    /// The redacted and validated fields that the log will have.
    fn merge(&self, mut draft: Draft) -> Result<Merged> {
        let (schema, traits) = (&self.log_type.schema, &self.log_type.traits);
        let (log_id, target) = target::resolve(self, &draft)?;
        let old_bytes =
            if draft.old.is_some() { target.read_head(self.workspace)? } else { target.read(self.workspace)? };
        let old = old_bytes
            .as_deref()
            .map(|bytes| self.existing(draft.old.map_or_else(|| Document::parse(bytes), Ok), &target))
            .transpose()?;

        let mut problems = Vec::new();
        if draft.fields.values().any(|value| yaml::depth(value) >= yaml::DEPTH_LIMIT) {
            return Err(Error::new("the data is nested past the limit of 32 levels").hint("flatten it"));
        }
        self.redactor.redact_fields(&mut draft.fields, &mut |_, _| {});
        // `date` dates a new log, whatever its type calls that.
        if let (None, None, Some(date)) = (
            &old,
            document::field(&draft.fields, &[&traits.date_field]),
            draft.fields.get("date").filter(|_| traits.date_field != "date"),
        ) {
            draft.fields.insert(traits.date_field.clone(), date.clone());
        }
        let changes = schema.normalise(draft.fields, &traits.date_field, &mut problems);
        if let Some(stated) = changes
            .get("log_type")
            .filter(|stated| !stated.as_str().is_some_and(|name| text::same_name(name, &self.log_type.name)))
        {
            problems.push(Problem::new(
                "log_type",
                format!("the data says {stated}, but the type is {}", self.log_type.name),
            ));
        }
        let mut fields = old.as_ref().map_or_else(|| self.defaults(), |old| old.fields.clone());
        let cleared = changes.iter().filter(|(_, value)| value.is_null()).map(|(key, _)| key.clone()).collect();
        fields.extend(changes);
        fields.retain(|key, value| {
            key != VERSION_FIELD
                && !(value.is_null()
                    && (old.is_some()
                        || traits.body_fields.contains(key)
                        || schema.property(key).is_some()
                        || key == "issue_number"))
        });
        fields.insert("log_type".into(), self.log_type.name.as_str().into());
        let stored_id = old.as_ref().and_then(|old| old.fields.get(&traits.id_field).cloned());
        fields.insert(traits.id_field.clone(), stored_id.unwrap_or_else(|| log_id.as_str().into()));
        // What a hook appends fits the built-in schema, and compiling that is slow beside the rest.
        if !(draft.append && old.is_some()) || self.log_type.from_project {
            validate::check_fields(&self.log_type, &fields, &mut problems)?;
        }
        if let Some(old) = &old {
            self.excuse_inherited(old, &fields, &mut problems)?;
        }
        if !problems.is_empty() {
            return Err(self.invalid(problems));
        }
        Ok(Merged { log_id, target, fields, cleared, old, comments: self.kept_comments(old_bytes.as_deref()) })
    }

    /// Does everything but write.
    pub fn prepare(&self, draft: Draft) -> Result<Prepared> {
        let append = draft.append;
        let Merged { log_id, target, fields, cleared, old, comments } = self.merge(draft)?;
        let mut document = self
            .log_type
            .template()?
            .with_renderer(|renderer| body::render(self, renderer, fields, &cleared, old.as_ref(), append))?;
        if old.as_ref().is_none_or(|old| old.fields.contains_key(VERSION_FIELD)) {
            self.require_sections(&document.body)?;
            document.fields.insert(VERSION_FIELD.into(), VERSION.into());
        }
        let header = format!("---\n{comments}{}---\n\n", document.frontmatter()?);
        let prepared = Prepared { log_id, updates: old.is_some(), header, body: document.body, target };
        if prepared.header.len() > yaml::SIZE_LIMIT {
            return Err(
                Error::new("the frontmatter would be over the limit of 256 KiB").hint("put long text in `body`")
            );
        } else if prepared.size() > SIZE_LIMIT {
            return Err(Error::new("the log would be over the limit of 100 MiB").hint("split it into several logs"));
        }
        Ok(prepared)
    }

    /// In the order in which they read best.
    fn defaults(&self) -> Map {
        let traits = &self.log_type.traits;
        let defaults = [
            ("log_type", String::new()),
            ("title", String::new()),
            (&traits.id_field, String::new()),
            (&traits.date_field, time::format(self.workspace.now())),
            ("status", traits.default_status.clone()),
        ];
        let defaults = defaults.into_iter().map(|(key, value)| (key.to_owned(), value.into())).collect();
        self.log_type.schema.normalise(defaults, &traits.date_field, &mut Vec::new())
    }

    fn existing(&self, old: Result<Document>, target: &Target) -> Result<Document> {
        let shown = target.shown(self.workspace);
        let mut old = old.map_err(|error| {
            error
                .context(format!("{shown} exists and cannot be updated"))
                .hint("mend the file, or use another id; it was left as it is")
        })?;
        let stated = document::text_field(&old.fields, &["log_type"]);
        if let Some(other) = stated
            .filter(|stated| !text::same_name(stated.trim_end_matches('s'), self.log_type.name.trim_end_matches('s')))
        {
            return Err(Error::new(format!("{shown} has that id already, and is a {other} log"))
                .hint("use that type, or another id"));
        }
        let fields = validate::with_own_names(&self.log_type, old.fields);
        old.fields = self.log_type.schema.normalise(fields, &self.log_type.traits.date_field, &mut Vec::new());
        Ok(old)
    }

    /// An update is not refused for a fault that the log already had.
    fn excuse_inherited(&self, old: &Document, fields: &Map, problems: &mut Vec<Problem>) -> Result<()> {
        if !problems.is_empty() {
            let mut inherited = Vec::new();
            validate::check_fields(&self.log_type, &old.fields, &mut inherited)?;
            problems.retain(|problem| {
                !inherited.contains(problem) || old.fields.get(&problem.field) != fields.get(&problem.field)
            });
        }
        Ok(())
    }

    fn kept_comments(&self, old: Option<&[u8]>) -> String {
        let head =
            old.map(|bytes| text::decode(&bytes[..bytes.len().min(document::HEAD_LIMIT)]).text).unwrap_or_default();
        let Parts::Fenced { frontmatter, .. } = document::split(&head) else { return String::new() };
        secrets::comments(frontmatter).map(|comment| format!("{}\n", self.redactor.redact(comment))).collect()
    }

    fn require_sections(&self, body: &str) -> Result<()> {
        let template = self.log_type.template()?;
        match validate::missing_sections(&self.log_type, body).next() {
            None => Ok(()),
            Some(section) => {
                Err(Error::new(format!("the required section {section:?} of {} would be empty", template.name)).hint(
                    match template.variables_under(section).as_slice() {
                        [] => "add it to the template, or to the log's body".to_owned(),
                        variables => format!("give a value for {}", variables.join(" or ")),
                    },
                ))
            }
        }
    }

    fn invalid(&self, problems: Vec<Problem>) -> Error {
        let line = |Problem { field, problem }| match self.log_type.template() {
            Ok(template) if problem.starts_with("is required") && template.variables.contains(&field) => {
                format!("{field}: {problem}; {} needs it", template.name)
            }
            _ => format!("{field}: {problem}"),
        };
        let name = &self.log_type.name;
        Error::new(format!("this is not a valid {name} log, so nothing was written"))
            .details(problems.into_iter().map(line))
            .hint(format!("set a field with --set FIELD=VALUE; to see them all: git logs types {name}"))
    }
}
