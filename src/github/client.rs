//! Requests through octocrab, with bounded waits. Its transport is reqwest, which follows
//! `HTTPS_PROXY`, trusts the system's authorities, and drops the token on a redirect to another host.

use std::cell::RefCell;
use std::collections::HashMap;
use std::time::Duration;

pub(super) use http::Method;
use http_body_util::{BodyExt, Limited};
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::locate::{self, Site};
use crate::base::env::Env;
use crate::base::error::{Error, Result};
use crate::base::text;

const ATTEMPTS: u32 = 3;
/// A longer wait is left to the next run.
const LONGEST_WAIT: u64 = 20;
const PAGE_LIMIT: usize = 100;
const REPLY_LIMIT: usize = 32 << 20;

pub struct GitHub {
    pub site: Site,
    pub has_token: bool,
    client: octocrab::Octocrab,
    runtime: tokio::runtime::Runtime,
    /// Set once it is plain that every other request would fail too.
    outage: RefCell<Option<Error>>,
    /// What it has said of issues, so that each is asked about once.
    pub(super) answers: RefCell<HashMap<u64, Option<bool>>>,
}

pub(super) struct Reply {
    pub status: u16,
    pub body: Value,
    has_next_page: bool,
    retry_after: Option<u64>,
    quota_spent: bool,
}

impl Reply {
    pub fn refusal(&self, what: &str) -> Error {
        let message = text::clip(self.body["message"].as_str().unwrap_or_default(), 200);
        Error::new(format!("GitHub refused {what} ({})", format!("{} {message}", self.status).trim_end())).hint(
            match self.status {
                401 | 403 | 404 => "check GITHUB_TOKEN and its permissions",
                _ => "try again later",
            },
        )
    }
}

impl GitHub {
    pub fn connect(env: &Env, site: Site) -> Result<Self> {
        let failed = |cause: &dyn std::fmt::Display| {
            let cause = cause.to_string();
            Error::new(format!("could not set up {}: {}", site.api, cause.lines().next().unwrap_or_default()))
                .hint("check GITHUB_API_URL and GITHUB_TOKEN")
        };
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let token = locate::token(env, &site);
        if token.as_ref().is_some_and(|token| !token.bytes().all(|byte| byte.is_ascii_graphic())) {
            return Err(failed(&"the token holds a space or a control character"));
        }
        let transport =
            reqwest::Client::builder().connect_timeout(Duration::from_secs(5)).timeout(Duration::from_secs(20));
        let transport = transport.build().map_err(|cause| failed(&cause))?;
        let mut builder = octocrab::Octocrab::builder().base_uri(site.api.as_str()).map_err(|cause| failed(&cause))?;
        builder = token.clone().into_iter().fold(builder, |builder, token| builder.personal_token(token));
        let client =
            runtime.block_on(async { builder.build_with_reqwest(transport) }).map_err(|cause| failed(&cause))?;
        Ok(Self {
            site,
            has_token: token.is_some(),
            client,
            runtime,
            outage: RefCell::default(),
            answers: RefCell::default(),
        })
    }

    pub fn is_down(&self) -> bool {
        self.outage.borrow().is_some()
    }

    /// `path` is below the repository. Any status is a reply; only an outage is an error.
    pub(super) fn request(&self, method: Method, path: &str, body: Option<Value>) -> Result<Reply> {
        self.outage.borrow().clone().map_or(Ok(()), Err)?;
        let mut attempt = 0;
        let outage = loop {
            attempt += 1;
            let reply = match self.runtime.block_on(self.send(&method, path, body.as_ref())) {
                Ok(reply) => reply,
                Err(cause) => {
                    break Error::new(format!("could not reach {}: {cause}", self.site.api))
                        .hint("check the network, HTTPS_PROXY and SSL_CERT_FILE");
                }
            };
            let limited =
                reply.status == 429 || (reply.status == 403 && (reply.retry_after.is_some() || reply.quota_spent));
            // A POST that met a server error may have been carried out.
            let passing = reply.status >= 500 && method != Method::POST;
            let wait = reply.retry_after.unwrap_or(u64::from(attempt));
            if (limited || passing) && attempt < ATTEMPTS && wait <= LONGEST_WAIT && !reply.quota_spent {
                std::thread::sleep(Duration::from_secs(wait));
            } else if limited || reply.status == 401 {
                break reply.refusal("the request");
            } else {
                return Ok(reply);
            }
        };
        *self.outage.borrow_mut() = Some(outage.clone());
        Err(outage)
    }

    async fn send(&self, method: &Method, path: &str, body: Option<&Value>) -> Result<Reply, String> {
        let root_cause = |error: &(dyn std::error::Error + 'static)| {
            let root = std::iter::successors(Some(error), |error| error.source()).last().map(ToString::to_string);
            root.unwrap_or_default().lines().next().unwrap_or_default().to_owned()
        };
        let request = http::Request::builder().method(method).uri(format!("/repos/{}/{path}", self.site.repository));
        let request = request.header("accept", "application/vnd.github+json");
        let request = self.client.build_request(request, body).map_err(|error| root_cause(&error))?;
        let (head, body) = self.client.execute(request).await.map_err(|error| root_cause(&error))?.into_parts();
        let body = Limited::new(body, REPLY_LIMIT).collect().await.map_err(|error| root_cause(&*error))?.to_bytes();
        let header = |name: &str| head.headers.get(name).and_then(|value| value.to_str().ok());
        Ok(Reply {
            status: head.status.as_u16(),
            body: serde_json::from_slice(&body).unwrap_or_default(),
            has_next_page: header("link").is_some_and(|links| links.contains("rel=\"next\"")),
            retry_after: header("retry-after").and_then(|seconds| seconds.parse().ok()),
            quota_spent: header("x-ratelimit-remaining") == Some("0") && header("retry-after").is_none(),
        })
    }

    fn fetch(&self, path: &str) -> Result<Option<Reply>> {
        let reply = self.request(Method::GET, path, None)?;
        match reply.status {
            200 => Ok(Some(reply)),
            // 422 is for a commit that it does not have.
            404 | 410 | 422 => Ok(None),
            _ => Err(reply.refusal(path.split('?').next().unwrap_or(path))),
        }
    }

    pub(super) fn get(&self, path: &str) -> Result<Option<Value>> {
        Ok(self.fetch(path)?.map(|reply| reply.body))
    }

    /// Every page's items; under `key`, if the list is wrapped. Pages are asked for by number, so
    /// no address from a reply is ever followed with the token.
    pub(super) fn pages<T: DeserializeOwned>(&self, path: &str, key: Option<&str>) -> Result<Vec<T>> {
        let mut items = Vec::new();
        for page in 1..=PAGE_LIMIT {
            let separator = if path.contains('?') { '&' } else { '?' };
            let Some(reply) = self.fetch(&format!("{path}{separator}per_page=100&page={page}"))? else { break };
            let list = key.map_or(&reply.body, |key| &reply.body[key]).as_array().into_iter().flatten();
            items.extend(list.filter_map(|item| T::deserialize(item).ok()));
            if !reply.has_next_page {
                break;
            }
        }
        Ok(items)
    }
}
