#!/usr/bin/env bash
# Installs railnet outside the checkout, and runs the demo and what needs the packaged files.
# Usage: tools/check_install.sh wheel|git [PYTHON]
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

"${2:-python3}" -m venv venv
pip() { venv/bin/pip --quiet --disable-pip-version-check "$@"; }
case $1 in
wheel) pip wheel --no-deps --wheel-dir . "$root" && pip install railnet-*.whl ;;
git) pip install "git+file://$root" ;;
*) echo "the first argument is wheel or git" >&2 && exit 2 ;;
esac

venv/bin/railnet demo --out demo 2>account.txt || { cat account.txt >&2 && exit 1; }
venv/bin/railnet check demo/sent.pcapng >/dev/null
venv/bin/railnet export wireshark >/dev/null
test -s demo/report.html
package=$(venv/bin/python -c 'import railnet; print(railnet.__path__[0])')
(cd "$root/railnet" && git ls-files) | while read -r file; do
    test -e "$package/$file" || { echo "$file was not installed" >&2 && exit 1; }
done
echo "installed by $1 on $(venv/bin/python --version): fine"
