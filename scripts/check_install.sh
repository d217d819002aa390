#!/usr/bin/env bash
# Run the demo outside the checkout: from a wheel, from git, and on the lowest versions allowed.
set -euo pipefail
checkout=$(git rev-parse --show-toplevel)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

for way in ${WAYS:-wheel git lowest}; do
    "${PYTHON:-python3}" -m venv "$way"
    pip=("$way/bin/pip" --quiet)
    case $way in
    wheel)
        "${pip[@]}" wheel --no-deps --wheel-dir dist "$checkout"
        "${pip[@]}" install dist/*.whl
        ;;
    git)
        "${pip[@]}" install "git+file://$checkout"
        ;;
    lowest)
        # Each `>=` becomes `==`. What those packages need in turn is as new as they allow.
        sed -n '/^dependencies = \[/,/^\]/s/^ *"\(.*\)>=\([0-9.]*\).*/\1==\2/p' "$checkout/pyproject.toml" >lowest.txt
        test -s lowest.txt
        "${pip[@]}" install --requirement lowest.txt "$checkout"
        ;;
    esac
    # An older Prefect cannot open a newer one's database.
    time PREFECT_HOME="$scratch/prefect-$way" "$way/bin/lgcp-stream" demo --out "demo-$way"
    test -s "demo-$way/demo.png"
done
