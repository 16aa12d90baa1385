//! Deletes the store copies that are past `cloud_days`: the tombstone first, then the object.

use std::collections::{BTreeMap, HashSet};

use super::Archive;
use super::entry::Entry;
use super::manifest::Record;
use super::report::Report;
use crate::base::error::Result;
use crate::config::retention::Days;
use crate::retention::{Assessment, Protection};

impl Archive<'_> {
    /// The entries past `cloud_days`, each with whatever keeps it all the same.
    pub fn past_cloud_days(&self, assessment: &Assessment) -> Vec<(&Entry, Vec<Protection>)> {
        // A config that is missing, as after `git clean`, must not shorten what an earlier one promised.
        let promised = |entry: &Entry| {
            if self.workspace.config_file.is_some() { Days::Count(0) } else { entry.retention_policy.cloud_policy }
        };
        let ours = self
            .index
            .entries
            .iter()
            .map(AsRef::as_ref)
            .filter(|entry: &&Entry| entry.plugin.is_none() && self.known.contains_key(&entry.store));
        let mut past: Vec<_> = ours
            .filter_map(|entry| {
                Some((
                    entry,
                    assessment.store_expiry(
                        &entry.log,
                        entry.archived_at,
                        promised(entry),
                        entry.is_own(self.workspace),
                    )?,
                ))
            })
            .collect();
        // The same bytes may have been archived again since, and then their time runs from there.
        let due: HashSet<_> =
            past.iter().filter(|(_, kept)| kept.is_empty()).map(|(entry, _)| std::ptr::from_ref(*entry)).collect();
        let needed: HashSet<_> = self
            .index
            .entries
            .iter()
            .filter(|entry| !due.contains(&std::ptr::from_ref(*entry)))
            .map(|entry| (&entry.sha256, &entry.key))
            .collect();
        past.retain(|(entry, kept)| !kept.is_empty() || !needed.contains(&(&entry.sha256, &entry.key)));
        past
    }

    pub fn expire(&mut self, assessment: &Assessment, report: &mut Report) -> Result<()> {
        let mut by_store = BTreeMap::<_, Vec<_>>::new();
        let listed: HashSet<_> = report.protected.iter().map(|protected| protected.log_id.clone()).collect();
        for (entry, protections) in self.past_cloud_days(assessment) {
            if protections.is_empty() {
                by_store.entry(entry.store.clone()).or_default().push(entry.clone());
            } else if !listed.contains(&entry.log.log_id) {
                report.note_protected(&entry.log, &protections);
            }
        }
        let at = self.workspace.now();
        for (url, entries) in by_store {
            let tombstones = entries.iter().map(|entry| Record::Expired {
                sha256: entry.sha256.clone(),
                key: entry.key.clone(),
                at,
            });
            let recorded = if report.dry_run { Ok(()) } else { self.record(&url, tombstones.collect()) };
            for entry in &entries {
                match &recorded {
                    Ok(()) => {
                        report.note_expired(&entry.log);
                        report.note_planned(&entry.log, "expire", "its store copy is older than cloud_days");
                    }
                    Err(error) => report.note_failed(&entry.log, error.clone()),
                }
            }
        }
        if !report.dry_run {
            self.save()?;
            self.delete_doomed()?;
        }
        self.save()
    }
}
