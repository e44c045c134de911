# Sourced by the other scripts. `prepare run` or `prepare dev` makes .venv and installs the
# package into it, again whenever pyproject.toml changes or the checkout moves.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv="$root/.venv"

find_python() {
    local candidate
    for candidate in ${PYTHON:-} python3.11 python3 python; do
        if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    echo "jaxfd needs Python 3.11 or later; set PYTHON to its path." >&2
    return 1
}

prepare() {
    local stamp="$venv/installed-$1" target="$root" wanted python
    wanted="$root $(cksum <"$root/pyproject.toml")"
    [ "$(cat "$stamp" 2>/dev/null)" = "$wanted" ] && return
    [ "$1" = dev ] && target="$root[dev]"
    echo "Installing jaxfd and its dependencies into $venv ..." >&2
    if ! "$venv/bin/python" -m pip --version >/dev/null 2>&1; then
        python=$(find_python)
        "$python" -m venv --clear "$venv"
    fi
    "$venv/bin/python" -m pip install --quiet --editable "$target" >&2
    "$venv/bin/python" -m compileall -q "$root/jaxfd" >&2
    echo "$wanted" | tee "$venv/installed-run" >"$stamp"
}
