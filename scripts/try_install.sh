#!/usr/bin/env bash
# Installs from a built wheel and from a git URL, outside the checkout, and runs a new project
# in a folder with an awkward name. Needs `make .venv/installed`.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

"$checkout/.venv/bin/python" -m build --wheel --outdir "$work" "$checkout" >/dev/null
"$checkout/.venv/bin/python" -m venv "$work/Umgebung für alle"
export PATH="$work/Umgebung für alle/bin:$PATH" QALYFLOW_CACHE="$work/kernels"
cd "$work"

for source in "$work"/qalyflow-*.whl "git+file://$checkout"; do
  python -m pip install --quiet --constraint "$checkout/requirements.txt" "$source"
  qalyflow init "Größe und Kosten"
  (cd "Größe und Kosten" && snakemake --cores all --quiet all)
  grep -q "Etranacogene dezaparvovec” has the higher net benefit" \
    "Größe und Kosten/results/haemophilia/07_publication.html"
  echo "Installed and ran from $source"
  rm -r "Größe und Kosten"
  python -m pip uninstall --quiet --yes qalyflow
done
