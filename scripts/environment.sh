# Sourced by the other scripts. Sets $root and $python, and builds .venv when it is missing or stale.
# Everything it prints goes to stderr, so that `--json` keeps stdout to itself.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
python="$root/.venv/bin/python"

# ensure_environment run|dev: `dev` adds what tests, linters and benchmarks need.
ensure_environment() {
  local stamp="$root/.venv/.ready-$1" wanted
  wanted="$root $(cat "$root/pyproject.toml" "$root/constraints.txt" | cksum)"
  if [ -x "$python" ] && [ "$(cat "$stamp" 2>/dev/null)" = "$wanted" ]; then
    return
  fi
  if ! python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
    echo "jaxinv needs Python 3.11 or later as python3." >&2
    exit 1
  fi
  (
    # Two first runs at once must not install over each other.
    if command -v flock >/dev/null; then flock 9; fi
    if [ -x "$python" ] && [ "$(cat "$stamp" 2>/dev/null)" = "$wanted" ]; then exit 0; fi
    echo "Setting up $root/.venv ..."
    "$python" -m pip --version >/dev/null 2>&1 || python3 -m venv --clear "$root/.venv"
    local extras=""
    if [ "$1" = dev ]; then extras="[cluster,dev]"; fi
    "$python" -m pip install -qq --constraint "$root/constraints.txt" --editable "$root$extras"
    echo "$wanted" >"$root/.venv/.ready-run"
    echo "$wanted" >"$stamp"
  ) >&2 9>"$root/.venv.lock"
}
