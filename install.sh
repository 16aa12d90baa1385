#!/bin/sh
# Builds git-logs and installs it with its manual, without root.
set -eu

usage() {
    cat <<'END'
Usage: ./install.sh [--prefix DIR] [--demo]

  --prefix DIR  Install into DIR/bin and DIR/share (default: ~/.local)
  --demo        Afterwards, show git-logs at work in a scratch repository
END
}

fail() {
    printf 'error: %s\nhint: %s\n' "$1" "$2" >&2
    exit "${3-1}"
}

prefix=${HOME-}/.local
users_path=$PATH
demo=false
while [ $# -gt 0 ]; do
    case $1 in
        --prefix) [ $# -gt 1 ] || fail "--prefix needs a folder" "./install.sh --prefix ~/.local" 2; prefix=$2; shift ;;
        --prefix=*) prefix=${1#*=} ;;
        --demo) demo=true ;;
        -h | --help) usage; exit ;;
        *) fail "unknown argument $1" "./install.sh --help" 2 ;;
    esac
    shift
done

source=$(cd "$(dirname "$0")" && pwd)
{ mkdir -p "$prefix/bin" && [ -w "$prefix/bin" ]; } || fail "cannot write to $prefix/bin" "choose another folder with --prefix"
prefix=$(cd "$prefix" && pwd)

build() {
    command -v cargo >/dev/null || fail "cargo is not on PATH" "install Rust 1.95 or later, with rustup"
    echo "Building git-logs. The first build takes several minutes." >&2
    target=${CARGO_TARGET_DIR-$source/target}
    cargo build --release --locked --manifest-path "$source/Cargo.toml" --target-dir "$target"
    program=$target/release/git-logs
}

# By rename, so that a hook that is running the old program is not disturbed.
install_program() {
    cp "$program" "$prefix/bin/git-logs.new"
    chmod 755 "$prefix/bin/git-logs.new"
    mv -f "$prefix/bin/git-logs.new" "$prefix/bin/git-logs"
    echo "Installed $prefix/bin/git-logs"
    "$prefix/bin/git-logs" man --install
}

step() {
    printf '\n$ %s\n' "$1"
    sh -c "$1" 2>&1
}

# With a home of its own, so that none of your settings, hooks or files take part.
run_demo() (
    scratch=$(mktemp -d)
    trap 'rm -rf "$scratch"' EXIT
    for name in $(env | sed -n 's/^\(GIT_[A-Z0-9_]*\)=.*/\1/p') XDG_CONFIG_HOME CLAUDE_CONFIG_DIR CODEX_HOME GEMINI_CLI_HOME; do
        unset "$name"
    done
    export HOME="$scratch" PATH="$prefix/bin:$PATH" GIT_CONFIG_NOSYSTEM=1 GIT_PAGER=cat
    git config --global user.name Demo
    git config --global user.email demo@example.com
    git config --global init.defaultBranch main
    git config --global push.default current
    git init -q --bare "$scratch/origin.git"
    git init -q "$scratch/app"
    cd "$scratch/app"
    git remote add origin ../origin.git

    step "git logs init"
    git add .fractary
    GIT_LOGS=0 git commit -qm "Set up git-logs"
    GIT_LOGS=0 git push -q
    step "git switch -qc fix/42-login"
    echo "redirect once" >login.txt
    git add login.txt
    step "git commit -qm 'Stop the login redirect loop'"
    step "git logs note 'The cookie had the wrong path. Tested with DB_PASSWORD=tulip7.'"
    step "git push -q"
    step "git logs list"
    step "git logs show \$(git logs status --json | sed -n 's/.*\"log_id\": \"\\(.*\\)\".*/\\1/p')"
    step "git logs archive --issue 42 && git logs verify"
    step "git clean -qfdx && git gc -q --prune=now && git logs restore --issue 42"
    step "git logs why login.txt:1"
    git logs sync >/dev/null
    printf '\nThat was a scratch repository, now removed. In one of your own, run: git logs init\n'
)

build
install_program
if $demo; then
    run_demo
fi
case :$users_path: in
    *:"$prefix/bin":*) ;;
    *) printf "\n%s is not on your PATH. Add this to your shell's profile:\n  export PATH=\"%s:\$PATH\"\n" "$prefix/bin" "$prefix/bin" ;;
esac
