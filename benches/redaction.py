"""What redaction catches beside gitleaks, on a set that this file makes up; and `run` on 1 GB."""

import base64
import json
import random
import string
import uuid
from collections.abc import Callable

from harness import Repo, row, sandbox

rng = random.Random(1)
ALNUM, HEX = string.ascii_letters + string.digits, "0123456789abcdef"
SYMBOLS = "!@#$%^&*()-_=+[]{}<>:;,.?/|~"


def chars(count: int, alphabet: str = ALNUM) -> str:
    return "".join(rng.choices(alphabet, k=count))


def jwt() -> str:
    parts = [{"alg": "HS256", "typ": "JWT"}, {"sub": chars(12), "iat": 1774002600}]
    encoded = [base64.urlsafe_b64encode(json.dumps(part).encode()).decode().rstrip("=") for part in parts]
    return ".".join([*encoded, chars(43)])


TOKENS: list[Callable[[], str]] = [
    lambda: "ghp_" + chars(36),
    lambda: "github_pat_" + chars(22) + "_" + chars(59),
    lambda: "glpat-" + chars(20),
    lambda: "AKIA" + chars(16, string.ascii_uppercase + "234567"),
    lambda: "AIza" + chars(35),
    lambda: "sk-ant-api03-" + chars(93) + "AA",
    lambda: "sk-proj-" + chars(74) + "T3BlbkFJ" + chars(74),
    lambda: "hf_" + chars(34, string.ascii_letters),
    lambda: f"xoxb-{chars(12, string.digits)}-{chars(12, string.digits)}-{chars(24)}",
    lambda: "sk_live_" + chars(24),
    lambda: "npm_" + chars(36),
    lambda: "pypi-AgEIcHlwaS5vcmc" + chars(70),
    lambda: "SG." + chars(22) + "." + chars(43),
    lambda: "dop_v1_" + chars(64, HEX),
    lambda: "shpat_" + chars(32, HEX),
    lambda: "dapi" + chars(32, HEX),
    lambda: "lin_api_" + chars(40),
    lambda: "hvs." + chars(95),
    lambda: "PMAK-" + chars(24, HEX) + "-" + chars(34, HEX),
    jwt,
]
CONTEXTS = [
    "DB_PASSWORD={}",
    "password: {}",
    '{{"client_secret": "{}"}}',
    "postgres://app:{}@db.internal/app",
    "Authorization: Bearer {}",
    "deploy --api-key {} --force",
    "https://example.com/cb?access_token={}&x=1",
    "Server=db;User Id=app;Password={};",
    "Cookie: session={}",
    "the password is {}",
]
HARMLESS: list[Callable[[], str]] = [
    lambda: "commit " + chars(40, HEX),
    lambda: f"request {uuid.UUID(int=rng.getrandbits(128))}",
    lambda: f'"id": "msg_01{chars(22)}"',
    lambda: f'checksum = "{chars(64, HEX)}"',
    lambda: f'"integrity": "sha512-{chars(86)}=="',
    lambda: f"token_count: {rng.randrange(10**6)}",
    lambda: f"password: ${{{chars(8, string.ascii_uppercase)}}}",
    lambda: f"let token = next_{chars(6, string.ascii_lowercase)}();",
    lambda: f"cache_key: {chars(32, HEX)}",
    lambda: f'"tool_use_id": "toolu_01{chars(22)}"',
]


def cases() -> dict[str, list[str]]:
    def weak() -> str:
        return rng.choice(["tulip", "orchid", "walnut"]) + chars(2, string.digits)

    return {
        "providers' tokens, bare": [f"got {token()} today" for token in TOKENS for _ in range(10)],
        "random values, by context": [context.format(chars(24)) for context in CONTEXTS for _ in range(10)],
        "weak passwords, by context": [context.format(weak()) for context in CONTEXTS for _ in range(10)],
        "harmless lines": [line() for line in HARMLESS for _ in range(20)],
    }


def scan(repo: Repo, lines: list[str]) -> tuple[str, list[dict[str, str]]]:
    """The log that git-logs makes of the lines, and what gitleaks finds in them."""
    (repo.dir / "set.txt").write_text("```\n" + "\n".join(lines) + "\n```\n")
    log = json.loads(repo.sh("git logs write --type _untyped --title x --body-file set.txt --dry-run --json"))
    return log["content"], json.loads(repo.sh("gitleaks dir set.txt --no-banner --exit-code 0 -f json -r -"))


def main() -> None:
    with sandbox() as box:
        repo = box.repo("repo")
        for name, lines in cases().items():
            ours, report = scan(repo, lines)
            flagged = sum("[REDACTED" in line for line in ours.splitlines())
            theirs = len({finding["StartLine"] for finding in report})
            row(f"{name}: lines flagged, of {len(lines)}", f"git-logs {flagged}, gitleaks {theirs}")

        passwords = [chars(20, ALNUM + SYMBOLS) for _ in range(900)]
        named = [context for context in CONTEXTS if "password is" not in context]
        lines = [named[number % len(named)].format(password) for number, password in enumerate(passwords)]
        ours, report = scan(repo, lines)
        gone = sum(not any(password[at : at + 6] in ours for at in range(15)) for password in passwords)
        found = "\n".join(finding["Secret"] for finding in report)
        whole = sum(password in found for password in passwords)
        row(f"generated passwords: caught whole, of {len(lines)}", f"git-logs {gone}, gitleaks {whole}")

        half = "yes 'Compiling module 42 of the project, with a line of ordinary length' | head -c 500000000"
        seconds, megabytes = repo.measure("sh", "-c", f'git-logs run -- sh -c "{half}; {half} >&2" > /dev/null 2>&1')
        row("run, 1 GB of output: memory against 64 MB", f"{seconds:.1f} s, {megabytes:.0f} MB", megabytes / 64, 1)
