//! Prints what `archive` and `cleanup` did.

use std::collections::BTreeMap;

use super::Exit;
use super::table::Table;
use super::ui::{NAME, PLAIN, Ui};
use crate::archive::report::{Failed, Report};
use crate::base::error::Error;
use crate::base::text;

/// Up to this many protected logs are named; more are counted by reason.
const NAMED: usize = 10;

/// `retry` gives the command that tries one type again.
pub fn print(report: &Report, verb: &str, retry: &dyn Fn(&str) -> String, ui: &mut Ui) -> Exit {
    if ui.json {
        ui.print_json(report)?;
    } else if report.dry_run {
        plan(report, ui);
    } else {
        totals(report, ui);
    }
    if report.kept_in_clone > 0 {
        let logs = text::count(report.kept_in_clone, "conversation");
        ui.note(format!("Conversations stay off {}, so the store for {logs} is inside .git.", report.store));
    }
    let mut groups = BTreeMap::<_, Vec<&Failed>>::new();
    report
        .failed
        .iter()
        .for_each(|failed| groups.entry((&failed.log_type, &failed.error.message)).or_default().push(failed));
    for ((log_type, cause), failed) in groups {
        let which = if let [only] = failed[..] {
            only.log_id.clone()
        } else {
            text::count(failed.len(), &format!("{log_type} log"))
        };
        let others = report.archived.len() - report.by_type.get(log_type).map_or(0, |totals| totals.archived);
        let others = if others > 0 && !report.dry_run {
            format!(" {} of other types archived.", text::count(others, "log"))
        } else {
            String::new()
        };
        let fix = failed[0].error.hints.first().map_or(String::new(), |hint| format!("{hint}, then "));
        ui.error(
            &Error::new(format!("could not {verb} {which}: {cause}"))
                .details([format!("No copy of {} was removed.{others}", if failed.len() == 1 { "it" } else { "them" })])
                .hint(format!("{fix}run: {}", retry(log_type))),
        );
    }
    Ok(u8::from(!report.failed.is_empty()))
}

fn plan(report: &Report, ui: &mut Ui) {
    let planned = report.plan.iter().map(|step| (step.action, &step.log_id, &step.reason));
    let kept = report.protected.iter().map(|kept| ("keep", &kept.log_id, &kept.reason));
    if !report.plan.is_empty() || !report.protected.is_empty() {
        let mut table = Table::new(&["WOULD", "ID", "BECAUSE"]);
        planned.chain(kept).for_each(|(action, id, reason)| {
            table.row([(PLAIN, action.to_owned()), (NAME, id.clone()), (PLAIN, reason.clone())])
        });
        table.print(ui);
        ui.note("This was a dry run: nothing was changed.");
    }
}

fn totals(report: &Report, ui: &mut Ui) {
    let logs = |ids: &[String]| text::count(ids.len(), "log");
    let done = [
        (&report.archived, format!("Archived {} (store: {}).", logs(&report.archived), report.store)),
        (&report.removed, format!("Removed the local copy of {}.", logs(&report.removed))),
        (&report.expired, format!("Deleted {} from the store, past cloud_days.", logs(&report.expired))),
    ];
    done.into_iter().filter(|(ids, _)| !ids.is_empty()).for_each(|(_, line)| ui.line(line));
    if !report.by_type.is_empty() {
        let mut table = Table::new(&["TYPE", "ARCHIVED", "SIZE", "STORED", "REMOVED", "FREED", "PROTECTED", "FAILED"]);
        for (name, of) in &report.by_type {
            let cells = [
                name.clone(),
                of.archived.to_string(),
                text::bytes(of.original_size_bytes),
                text::bytes(of.compressed_size_bytes),
                of.removed.to_string(),
                text::bytes(of.freed_bytes),
                of.protected.to_string(),
                of.failed.to_string(),
            ];
            table.row(cells.map(|cell| (PLAIN, cell)));
        }
        table.print(ui);
    }
    if report.protected.len() <= NAMED {
        report.protected.iter().for_each(|kept| ui.line(format!("Kept {}: {}", kept.log_id, kept.reason)));
    } else {
        let mut reasons = BTreeMap::<_, usize>::new();
        report.protected.iter().for_each(|kept| *reasons.entry((&kept.log_type, &kept.reason)).or_default() += 1);
        reasons.into_iter().for_each(|((log_type, reason), count)| {
            ui.line(format!("Kept {}: {reason}", text::count(count, &format!("{log_type} log"))))
        });
    }
}
