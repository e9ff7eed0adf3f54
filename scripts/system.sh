# shellcheck shell=bash
# Installing system packages. Sourced by setup.sh and .ci/run; runs on macOS's bash 3.2 too.

say() { printf 'setup: %s\n' "$*" >&2; }

have() { command -v "$1" >/dev/null; }

# Prints the program that installs from conda-forge. In a shell, both are often functions.
find_conda() {
    local program
    for program in micromamba "${MAMBA_EXE:-}" conda "${CONDA_EXE:-}"; do
        if have "$program"; then
            echo "$program"
            return
        fi
    done
    return 1
}

package_manager() {
    if [ "$(uname)" != Darwin ] && have apt-get; then
        echo apt
    elif have brew; then
        echo brew
    fi
}

as_root() {
    if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

# Succeeds if packages can be installed. It asks for a password, or says why not, only once.
can_install() {
    if [ -z "${installer_state:-}" ]; then
        installer_state=unusable
        if [ "${SYSTEM_PACKAGES:-yes}" = no ]; then
            say "SYSTEM_PACKAGES=no, so no system package is installed"
        elif [ "$(package_manager)" = brew ]; then
            installer_state=ready
        elif [ "$(package_manager)" != apt ]; then
            say "this system has neither apt nor Homebrew"
        elif ! as_root true; then
            say "apt needs root, and sudo did not give it"
        else
            installer_state=ready
            # One dead repository fails the update, though the others may have all that is needed.
            as_root apt-get update -qq || say "apt-get update failed; going on with the old lists"
        fi
    fi
    [ "$installer_state" = ready ]
}

apt_install() {
    as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
        -o DPkg::Lock::Timeout=120 "$@"
}

install_packages() {
    can_install || return 1
    say "installing $* with $(package_manager)"
    if [ "$(package_manager)" = brew ]; then
        brew install "$@"
    elif ! apt_install "$@"; then
        # After an interrupted installation, apt does nothing until dpkg has finished it.
        [ -n "$(dpkg --audit 2>/dev/null)" ] || return 1
        say "finishing an interrupted installation"
        as_root env DEBIAN_FRONTEND=noninteractive dpkg --configure -a || true
        apt_install --fix-broken "$@"
    fi
}

# Copies file $2 of Debian 12's package $1 into folder $3. apt fetches it from the system's own
# mirror and checks its signature, but with private lists, so the system's sources stay as they are.
unpack_from_debian_12() (
    # shellcheck disable=SC2016 # apt's own placeholder
    mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | head -n 1)
    [ -n "$mirror" ] && scratch=$(mktemp -d) || exit 1
    trap 'rm -rf "$scratch"' EXIT
    private_apt() {
        (cd "$scratch" && apt-get -qq -o Dir::Etc::SourceList="$scratch/sources.list" \
            -o Dir::Etc::SourceParts=- -o Dir::State::Lists="$scratch/lists" \
            -o Dir::Cache="$scratch" -o Acquire::Languages=none "$@")
    }
    echo "deb $mirror bookworm main" >"$scratch/sources.list"
    mkdir -p "$scratch/lists/partial" "$3"
    [ "$(id -u)" != 0 ] || chown -R _apt "$scratch" # as root, apt downloads as this user
    private_apt update && private_apt download "$1" &&
        dpkg-deb -x "$scratch/$1"_*.deb "$scratch/files" && cp "$scratch/files/$2" "$3"
)
