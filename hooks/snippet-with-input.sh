# shellcheck shell=sh
# >>> git-logs: does nothing for those who have not run `git logs init`
git_logs=$(command -v git-logs || cat "$(git rev-parse --git-common-dir)/git-logs/binary" 2>/dev/null || true)
git_logs_input=$(cat)
[ ! -x "$git_logs" ] || echo "$git_logs_input" | "$git_logs" hook @HOOK@ "$@" ||
    [ "$(git config --bool logs.buildBlocks)" != true ] || exit 1
# The rest of this hook gets the same input.
[ -z "$git_logs_input" ] || exec <<END
$git_logs_input
END
# <<< git-logs
