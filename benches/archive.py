"""Archiving to a loopback S3 server, against rclone doing the same copy and the same check."""

import os
import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager

from harness import TOOLS, Sandbox, plant_logs, row, sandbox


@contextmanager
def s3_server(box: Sandbox) -> Iterator[None]:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    for bucket in ("ours", "theirs"):
        (box.root / "s3" / bucket).mkdir(parents=True)
    endpoint, key, secret = f"http://127.0.0.1:{port}", "dummy-key-id", "dummy-secret-1"
    box.env.update(AWS_ENDPOINT_URL=endpoint, AWS_ACCESS_KEY_ID=key, AWS_SECRET_ACCESS_KEY=secret)
    remote = {
        "TYPE": "s3",
        "PROVIDER": "Other",
        "ENDPOINT": endpoint,
        "ACCESS_KEY_ID": key,
        "SECRET_ACCESS_KEY": secret,
    }
    box.env.update({f"RCLONE_CONFIG_S3_{name}": value for name, value in remote.items()})
    flags = ["--host", "127.0.0.1", "--port", str(port), "--access-key", key, "--secret-key", secret]
    server = subprocess.Popen([TOOLS / "bin/s3s-fs", *flags, box.root / "s3"], env={}, stdout=subprocess.DEVNULL)
    try:
        time.sleep(1)
        yield
    finally:
        server.kill()
        server.wait()


def archive(count: int, with_rclone: bool) -> float:
    with sandbox() as box, s3_server(box):
        repo = box.repo("repo", "git logs init --store s3://ours")
        (repo.dir / ".fractary/plugins/logs/config.json").write_text('{"retention": {"default": {"local_days": 1}}}')
        plant_logs(repo, count, 20_000, oldest_days=60, newest_days=2)
        os.sync()
        if with_rclone:
            # With as many requests in flight as git-logs has, which is more than rclone's default.
            flags = ["--transfers", "16", "--checkers", "16", ".fractary/logs", "s3:theirs"]
            theirs = repo.time("rclone", "copy", *flags) + repo.time("rclone", "check", "--download", *flags)
            row(f"{count:,} logs of 20 KB, rclone copy and check --download", f"{theirs:.1f} s")
            os.sync()
        seconds, megabytes = repo.measure("git-logs", "archive")
        assert not list(repo.dir.glob(".fractary/logs/*/*.md")), "every log should have been archived and removed"
        ratio = seconds / theirs if with_rclone else None
        row(f"{count:,} logs of 20 KB, git logs archive", f"{seconds:.1f} s, {megabytes:.0f} MB", ratio, 1)
        return seconds


def main() -> None:
    small, large = archive(10_000, with_rclone=True), archive(100_000, with_rclone=False)
    row("ten times the logs", "", large / small, 12)
