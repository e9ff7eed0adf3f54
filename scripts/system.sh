# shellcheck shell=bash
# Installing system packages. Sourced by setup.sh and .ci/run; runs on macOS's bash 3.2 too.

say() { printf 'setup: %s\n' "$*" >&2; }

have() { command -v "$1" >/dev/null; }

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
