//! A stand-in for GitHub's REST API on loopback. Its paths, statuses and fields follow GitHub's
//! published description; `github::the_stand_in_follows_githubs_description` holds it to that.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex, MutexGuard};

use serde_json::{Value, json};

use super::Repo;

pub const TOKEN: &str = "dummy-token-1";

#[derive(Default)]
pub struct State {
    pub issues: BTreeMap<u64, &'static str>,
    pub pulls: Vec<Value>,
    pub check_runs: BTreeMap<String, Value>,
    /// Each with its issue's number.
    pub comments: Vec<(u64, Value)>,
    pub may_open_pulls: bool,
    pub locked: Option<u64>,
    /// Used up one by one: a part of "METHOD path", and the status and header to answer with.
    pub faults: Vec<(&'static str, u16, &'static str)>,
    /// "METHOD path", whether it had the token, the status, and the reply.
    pub requests: Vec<(String, bool, u16, Value)>,
}

#[derive(Clone)]
pub struct GitHub {
    pub url: String,
    state: Arc<Mutex<State>>,
}

pub fn pull(number: u64, branch: &str, head: &str, merge_commit: Option<&str>, merged_at: &str) -> Value {
    let side = |branch: &str| json!({"ref": branch, "sha": head, "user": null, "repo": {"full_name": "acme/app"}});
    json!({"number": number, "state": if merge_commit.is_some() { "closed" } else { "open" }, "user": null, "body": null, "head": side(branch), "base": side("main"),
        "merged_at": merge_commit.map(|_| merged_at), "merge_commit_sha": merge_commit, "html_url": format!("https://github.example/acme/app/pull/{number}")})
}

impl GitHub {
    pub fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let github = Self { url: format!("http://{}", listener.local_addr().unwrap()), state: Arc::default() };
        let server = github.clone();
        std::thread::spawn(move || listener.incoming().flatten().for_each(|socket| server.serve(socket)));
        github
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    pub fn for_repo(&self, repo: &Repo) -> Repo {
        repo.with("GITHUB_API_URL", &self.url).with("GITHUB_REPOSITORY", "acme/app").with("GITHUB_TOKEN", TOKEN)
    }

    pub fn count(&self, part: &str) -> usize {
        self.state().requests.iter().filter(|(request, ..)| request.contains(part)).count()
    }

    pub fn comments(&self, issue: u64) -> Vec<String> {
        self.state()
            .comments
            .iter()
            .filter(|(own, _)| *own == issue)
            .map(|(_, comment)| comment["body"].as_str().unwrap().to_owned())
            .collect()
    }

    fn serve(&self, mut socket: TcpStream) {
        let mut reader = BufReader::new(&socket);
        let head: Vec<_> = (&mut reader).lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
        let header = |name: &str| {
            head.iter()
                .find_map(|line| line.split_once(": ").filter(|(own, _)| own.eq_ignore_ascii_case(name)))
                .map(|(_, value)| value)
        };
        let mut body = vec![0; header("content-length").map_or(0, |length| length.parse().unwrap())];
        reader.read_exact(&mut body).unwrap();
        let request = head[0].rsplit_once(' ').unwrap().0.to_owned();
        let has_token = header("authorization") == Some(&format!("Bearer {TOKEN}"));

        let mut state = self.state();
        let (status, extra, reply) = match state.faults.iter().position(|(part, ..)| request.contains(part)) {
            Some(position) => {
                let (_, status, header) = state.faults.remove(position);
                (status, header, json!({"message": "Injected: access blocked"}))
            }
            None if !has_token && !request.starts_with("GET") => {
                (401, "", json!({"message": "Requires authentication"}))
            }
            None => state.answer(&request, serde_json::from_slice(&body).unwrap_or_default()),
        };
        state.requests.push((request, has_token, status, reply.clone()));
        let (reply, extra) = (
            if status == 204 { String::new() } else { reply.to_string() },
            if extra.is_empty() { String::new() } else { format!("{extra}\r\n") },
        );
        let _ = write!(
            socket,
            "HTTP/1.1 {status} X\r\n{extra}content-type: application/json\r\ncontent-length: {}\r\nconnection: close\r\n\r\n{reply}",
            reply.len()
        );
    }
}

impl State {
    fn answer(&mut self, request: &str, body: Value) -> (u16, &'static str, Value) {
        let (method, target) = request.split_once(' ').unwrap();
        let url = url::Url::parse(&format!("http://host{}", target.trim_start_matches("/api/v3"))).unwrap();
        let query = |name: &str| url.query_pairs().find(|(own, _)| own == name).map(|(_, value)| value.into_owned());
        let page = |items: Vec<Value>| {
            let [page, size] = [("page", 1), ("per_page", 30)]
                .map(|(name, default)| query(name).map_or(default, |number| number.parse::<usize>().unwrap()));
            let more = if items.len() > page * size { "link: <http://unused.invalid/>; rel=\"next\"" } else { "" };
            (200, more, items.into_iter().skip((page - 1) * size).take(size).collect())
        };
        let parts: Vec<_> = url.path().strip_prefix("/repos/acme/app/").unwrap_or_default().split('/').collect();
        let number = |part: &str| part.parse::<u64>().unwrap();
        let comment =
            |state: &Self, id: &str| state.comments.iter().position(|(_, comment)| comment["id"] == number(id));
        match (method, &parts[..]) {
            ("GET", ["issues", issue]) if self.issues.contains_key(&number(issue)) => (
                200,
                "",
                json!({"number": number(issue), "state": self.issues[&number(issue)], "state_reason": "a_new_reason", "user": null}),
            ),
            ("GET", ["issues", issue, "comments"]) => page(
                self.comments
                    .iter()
                    .filter(|(own, _)| *own == number(issue))
                    .map(|(_, comment)| comment.clone())
                    .collect(),
            ),
            ("POST", ["issues", issue, "comments"]) if self.locked == Some(number(issue)) => {
                (403, "", json!({"message": "Unable to create comment because issue is locked."}))
            }
            ("POST", ["issues", issue, "comments"]) => {
                let comment = json!({"id": 1000 + self.requests.len(), "body": body["body"], "user": {"type": "Bot"}, "author_association": "NONE"});
                self.comments.push((number(issue), comment.clone()));
                (201, "", comment)
            }
            ("PATCH", ["issues", "comments", id]) if let Some(position) = comment(self, id) => {
                self.comments[position].1["body"] = body["body"].clone();
                (200, "", self.comments[position].1.clone())
            }
            ("DELETE", ["issues", "comments", id]) if let Some(position) = comment(self, id) => {
                self.comments.remove(position);
                (204, "", Value::Null)
            }
            ("GET", ["pulls"]) => page(
                self.pulls
                    .iter()
                    .filter(|pull| query("head") == Some(format!("acme:{}", pull["head"]["ref"].as_str().unwrap())))
                    .cloned()
                    .collect(),
            ),
            ("POST", ["pulls"]) if self.may_open_pulls => {
                self.pulls.push(pull(900, body["head"].as_str().unwrap(), "", None, ""));
                (201, "", self.pulls.last().unwrap().clone())
            }
            ("POST", ["pulls"]) => {
                (403, "", json!({"message": "GitHub Actions is not permitted to create or approve pull requests."}))
            }
            ("GET", ["commits", commit, "check-runs"]) => {
                let runs = self.check_runs.get(*commit).cloned().unwrap_or(json!([]));
                (200, "", json!({"total_count": runs.as_array().unwrap().len(), "check_runs": runs}))
            }
            _ => (404, "", json!({"message": "Not Found"})),
        }
    }
}
