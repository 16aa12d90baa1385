//! `verify`: gathers what the retention check needs, and has the archive check itself.

use serde_json::json;

use crate::archive::verify::{Verification, Verify};
use crate::archive::{Archive, facts};
use crate::base::error::Result;
use crate::log::types::Types;
use crate::log::{journal, scan};
use crate::retention::{Assessment, Rules};
use crate::workspace::Workspace;

pub fn verify(workspace: &Workspace, options: &Verify) -> Result<Verification> {
    let mut archive = Archive::open(workspace, options.dry_run)?;
    let (rules, facts) = (Rules::new(&workspace.config.retention)?, facts::gather(workspace)?);
    let logs = scan::local(workspace, &Types::new(workspace));
    let result = archive.verify(&logs, &Assessment::new(&rules, &facts, &logs), options)?;
    if !options.dry_run {
        let (problems, repaired) = (result.problems.len(), result.repaired.len());
        let details =
            json!({"quick": options.quick, "verified": result.verified, "problems": problems, "repaired": repaired});
        journal::record(workspace, "verify", if problems == 0 { "success" } else { "failure" }, details);
    }
    Ok(result)
}
