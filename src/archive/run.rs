//! Carries out a retention plan: upload, read back, manifest, index, and only then remove.

use std::collections::{BTreeMap, HashMap};
use std::fs::File;

use super::entry::{Entry, Trigger};
use super::manifest::Record;
use super::report::Report;
use super::upload::Uploader;
use super::{Archive, CONCURRENCY, in_parallel};
use crate::base::error::{Error, Result};
use crate::base::hash::Hashing;
use crate::base::progress::Progress;
use crate::log::folder::Folder;
use crate::log::info::LogInfo;
use crate::retention::{self, Assessment, Request, Step, Stored, Why};

pub struct Run<'a> {
    pub request: Request,
    pub trigger: Option<Trigger>,
    pub dry_run: bool,
    pub progress: &'a dyn Progress,
    /// For the manifest, by path: the commit that merged a log's work, and its hash when shared.
    pub merges: HashMap<String, String>,
    pub shared_as: HashMap<String, String>,
}

impl<'a> Run<'a> {
    pub fn new(request: Request, dry_run: bool, progress: &'a dyn Progress) -> Self {
        Self { request, dry_run, progress, trigger: None, merges: HashMap::new(), shared_as: HashMap::new() }
    }
}

impl Archive<'_> {
    /// `logs` are all the local logs, and `assessment` is of them.
    pub fn carry_out(&mut self, logs: &[LogInfo], assessment: &Assessment, run: &Run) -> Result<Report> {
        let mut report = Report { store: self.home.url(), dry_run: run.dry_run, ..Report::default() };
        // Without the store's manifests nothing can be told apart from what is already there.
        let outage = match self.catch_up_with(|_| true)?.into_iter().find(|(url, _)| *url == self.home.url()) {
            Some((_, error)) if run.dry_run => {
                self.workspace.warn(format!("this plan is from the index alone: {}", error.with_fix()));
                None
            }
            outage => outage.map(|(_, error)| error),
        };
        let hashes = std::cell::RefCell::new(HashMap::new());
        let steps = retention::plan(assessment, logs, &run.request, &|log| {
            let (stored, hash) = self.stored(log);
            hashes.borrow_mut().extend(hash.map(|hash| (log.path.clone(), hash)));
            stored
        });
        for step in &steps {
            if !step.protections.is_empty() {
                report.note_protected(step.log, &step.protections);
            }
            report.already_archived += usize::from(
                hashes.borrow().get(&step.log.path).is_some_and(|hash| self.holding(step.log, hash).is_some())
                    && !step.copy,
            );
        }
        if let Some(error) = outage {
            steps
                .iter()
                .filter(|step| step.copy || step.remove)
                .for_each(|step| report.note_failed(step.log, error.clone()));
            return if report.failed.is_empty() { Err(error) } else { Ok(report) };
        }

        let mut removable = self.copy(&steps, run, &mut report)?;
        let earlier: Vec<_> = steps.iter().filter(|step| step.remove && !step.copy).collect();
        removable.extend(self.confirm(&earlier, &hashes.into_inner(), &mut report));
        self.save()?;
        self.remove(&removable, run, &mut report);
        self.save()?;
        Ok(report)
    }

    /// The entry for exactly this content, in the store that this clone uses.
    fn holding(&self, log: &LogInfo, sha256: &str) -> Option<&Entry> {
        self.index
            .versions(&log.path)
            .iter()
            .rfind(|entry| entry.sha256 == sha256 && self.is_at_home(entry))
            .map(AsRef::as_ref)
    }

    /// Also gives the log's hash, if that had to be worked out.
    pub(super) fn stored(&self, log: &LogInfo) -> (Stored, Option<String>) {
        let versions = self.index.versions(&log.path);
        if self.index.is_purged(&log.log_id) {
            return (Stored::Purged, None);
        } else if versions.is_empty() && self.index.expired.is_empty() {
            return (Stored::No, None);
        }
        let hashed = File::open(self.workspace.log_dir.join(&log.path)).and_then(|file| Hashing::new(file).finish());
        let Ok((sha256, _)) = hashed else { return (Stored::No, None) };
        // Changed back by hand to an earlier version, which must become the newest again. If another
        // clone made the newer one, this copy is merely behind.
        let reverted = versions.last().is_some_and(|newest| newest.sha256 != sha256 && newest.is_own(self.workspace));
        let stored = match self.holding(log, &sha256) {
            Some(entry) if !reverted => Stored::Yes { archived_at: entry.archived_at, restored_at: entry.restored_at },
            None if self.index.expired.contains(&sha256) => Stored::Expired,
            _ => Stored::No,
        };
        (stored, Some(sha256))
    }

    /// Gives the steps whose local copy may now go, each with the hash that was archived.
    fn copy<'s>(
        &mut self,
        steps: &'s [Step<'s>],
        run: &Run,
        report: &mut Report,
    ) -> Result<Vec<(&'s Step<'s>, String)>> {
        let steps: Vec<_> = steps.iter().filter(|step| step.copy).collect();
        if steps.is_empty() {
            return Ok(Vec::new());
        }
        let uploader = Uploader::new(self, run);
        let results = if run.dry_run {
            in_parallel(&steps, |step| uploader.rehearse(step))
        } else {
            self.remember_home()?;
            run.progress.start("Archiving", steps.len());
            uploader.upload(&steps, run.progress)
        };
        let stopped = uploader.stopped_types();

        let mut by_store = BTreeMap::<_, (Vec<_>, Vec<_>)>::new();
        for (step, result) in steps.into_iter().zip(results) {
            match result {
                Ok(entry) => {
                    let (copied, records) = by_store.entry(entry.store.clone()).or_default();
                    copied.push((step, entry.sha256.clone(), entry.compressed_size_bytes));
                    records.push(Record::Archived(entry));
                }
                Err(error) => report.note_failed(step.log, error),
            }
        }
        let mut removable = Vec::new();
        for (url, (copied, records)) in by_store {
            let recorded = if run.dry_run { Ok(()) } else { self.record(&url, records) };
            for (step, sha256, stored_size) in copied {
                if let Err(error) = &recorded {
                    report.note_failed(step.log, error.clone());
                    continue;
                }
                report.note_archived(step.log, stored_size);
                report.kept_in_clone += usize::from(url != report.store);
                report.note_planned(step.log, "archive", &step.why);
                if let Why::IssueClosed(issue) = &step.why {
                    report.finished.insert(issue.clone());
                }
                if step.remove && !stopped.contains(&step.log.log_type) {
                    removable.push((step, sha256));
                }
            }
        }
        Ok(removable)
    }

    /// Reads back the copies that an earlier run made: they may have rotted since.
    fn confirm<'s>(
        &self,
        steps: &[&'s Step<'s>],
        hashes: &HashMap<String, String>,
        report: &mut Report,
    ) -> Vec<(&'s Step<'s>, String)> {
        let results = in_parallel(steps, |step| {
            let sha256 = hashes.get(&step.log.path).ok_or_else(|| Error::new("it could not be read"))?;
            match self.holding(step.log, sha256) {
                // Held to this file's own hash, whatever an entry from the plugin would accept.
                Some(entry) => self.read_into(
                    &Entry { plugin: None, log: step.log.clone(), ..Entry::clone(entry) },
                    &mut std::io::sink(),
                ),
                None if self.index.expired.contains(sha256) => Ok(()),
                None => Err(Error::new("it is not in the archive")),
            }
            .map(|()| sha256.clone())
        });
        let confirmed = steps.iter().zip(results).filter_map(|(step, result)| {
            result.map(|sha256| (*step, sha256)).map_err(|error| report.note_failed(step.log, error)).ok()
        });
        confirmed.collect()
    }

    fn remove(&mut self, removable: &[(&Step, String)], run: &Run, report: &mut Report) {
        let (folder, now) = (Folder(self.workspace), self.workspace.now());
        run.progress.start("Removing", removable.len());
        for batch in removable.chunks(CONCURRENCY) {
            let mut files = Vec::new();
            for (step, sha256) in batch {
                let removed = if run.dry_run {
                    Ok(true)
                } else {
                    let file = folder.remove_if_unchanged(&step.log.path, sha256);
                    file.map(|file| file.map(|file| files.push(file)).is_some())
                };
                match removed {
                    Ok(true) => {
                        self.index.note(&step.log.path, |entry| entry.local_deleted_at = Some(now));
                        report.note_removed(step.log);
                        report.note_planned(step.log, "remove", &step.why);
                    }
                    Ok(false) => report.note_kept(
                        step.log,
                        "it changed while it was being archived; the next run takes the new version".into(),
                    ),
                    Err(error) => report.note_failed(step.log, error),
                }
                run.progress.step();
            }
            // Side by side, since each close waits for the disk.
            std::thread::scope(|scope| {
                for file in files {
                    let _ = std::thread::Builder::new().spawn_scoped(scope, move || drop(file));
                }
            });
        }
    }
}
