//! The password in `scheme://user:password@host`.

use std::sync::LazyLock;

use memchr::memmem::Finder;

use super::generated::is_generated;
use super::{Class, Finding, in_word, names, run_end};

pub(super) fn find(bytes: &[u8], findings: &mut Vec<Finding>) {
    // JSON may escape each slash.
    static SEPARATORS: LazyLock<[Finder; 2]> = LazyLock::new(|| ["://", r":\/\/"].map(Finder::new));
    for separator in &*SEPARATORS {
        findings.extend(separator.find_iter(bytes).filter_map(|at| password(bytes, at + separator.needle().len())));
    }
}

fn password(bytes: &[u8], start: usize) -> Option<Finding> {
    let bytes = &bytes[..bytes.len().min(start + 4096)];
    let in_url = |byte: u8| in_word(byte) && !b"<>".contains(&byte);
    let user_end = run_end(bytes, start, |byte| in_url(byte) && !b":/?#[".contains(&byte));
    if bytes.get(user_end) != Some(&b':') {
        // A token can stand in the user's place.
        let user = &bytes[start..start + bytes[start..user_end].iter().position(|&byte| byte == b'@')?];
        let token =
            user.len() >= 20 && user.iter().all(u8::is_ascii_alphanumeric) && user.iter().any(u8::is_ascii_digit);
        return token.then_some(Finding { range: start..start + user.len(), class: Class::ApiKey });
    }
    let rest = &bytes[user_end + 1..run_end(bytes, user_end + 1, in_word)];
    let password = generated(rest).or_else(|| plain(&rest[..run_end(rest, 0, in_url)]))?;
    Some(Finding { range: user_end + 1..user_end + 1 + password.len(), class: Class::Password })
}

/// People paste these in without escaping them, so any symbol may be part of one.
fn generated(rest: &[u8]) -> Option<&[u8]> {
    let url = &rest[..memchr::memmem::find(rest, b"://").unwrap_or(rest.len())];
    let has_port = matches!(run_end(url, 0, |byte| byte.is_ascii_digit()), digits @ 2..=5 if matches!(url.get(digits), Some(b'/' | b'?' | b'#')));
    Some(&url[..memchr::memrchr(b'@', url)?]).filter(|password| !has_port && is_generated(password))
}

fn plain(rest: &[u8]) -> Option<&[u8]> {
    let first_at = rest.iter().position(|&byte| byte == b'@')?;
    // `host:8080/users/@me` has a port. Otherwise a password may hold `/`, and `@` too.
    let digits = run_end(rest, 0, |byte| byte.is_ascii_digit());
    if b"/?#,)]".contains(&rest[digits]) && digits <= 5 || rest.starts_with(b"${") && rest[..first_at].contains(&b'/') {
        return None;
    }
    let mut authority = &rest[..run_end(rest, first_at, |byte| !b"/?,;".contains(&byte))];
    // What follows the `@` does not look like a host, and a later one may.
    if !authority[first_at..].iter().any(|byte| b".:".contains(byte)) && !authority.ends_with(b"@localhost") {
        authority = &rest[..run_end(rest, first_at, |byte| !b",;".contains(&byte))];
    }
    Some(&rest[..authority.iter().rposition(|&byte| byte == b'@')?]).filter(|password| !names::is_reference(password))
}
