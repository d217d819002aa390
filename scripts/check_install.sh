#!/usr/bin/env bash
# Install the committed code as a wheel and from git, and run the demo outside the checkout.
set -euo pipefail
checkout=$(git rev-parse --show-toplevel)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

for way in wheel git; do
    "${PYTHON:-python3}" -m venv "$way"
    if [ "$way" = wheel ]; then
        "$way/bin/pip" wheel --quiet --no-deps --wheel-dir dist "$checkout"
        "$way/bin/pip" install --quiet dist/*.whl
    else
        "$way/bin/pip" install --quiet "git+file://$checkout"
    fi
    time "$way/bin/lgcp-stream" demo --out "demo-$way"
    test -s "demo-$way/demo.png"
done
