# shellcheck shell=sh
# >>> git-logs: does nothing for those who have not run `git logs init`
git_logs=$(command -v git-logs || cat "$(git rev-parse --git-common-dir)/git-logs/binary" 2>/dev/null || true)
[ ! -x "$git_logs" ] || "$git_logs" hook @HOOK@ "$@" || true
# <<< git-logs
