# What the scripts beside this one share. They source it.

# For what is slow to build or fetch. All checkouts use the same one.
cache=${FUSION_INDEX_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/fusion-index}

# Runs a command under a heading with the time so far.
step() {
    printf '\n== [%4ss] %s\n' "$SECONDS" "$*"
    "$@"
}

# Installs Debian packages, unless they are all there.
install() {
    dpkg -s "$@" >/dev/null 2>&1 && return
    local as_root=()
    ((EUID == 0)) || as_root=(sudo)
    step "${as_root[@]}" apt-get update -qq
    step "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@"
}

install_linters() {
    cargo fmt --version >/dev/null 2>&1 || step rustup component add rustfmt
    cargo clippy --version >/dev/null 2>&1 || step rustup component add clippy
}

install_semver_checks() {
    cargo semver-checks --version >/dev/null 2>&1 && return
    # Its own profile optimises its dependencies, which takes far longer than it saves in a few runs.
    CARGO_PROFILE_DEV_DEBUG=false nice cargo install cargo-semver-checks --version 0.51.0 \
        --config 'profile.dev.package."*".opt-level=0' \
        --locked --debug --quiet --target-dir "$CARGO_TARGET_DIR/tools"
}
