#!/bin/sh
# Installs ccscopf from SOURCE into a new environment at TARGET, with cyipopt built on Debian's Ipopt.
# Usage, as root: install.sh SOURCE TARGET
set -eu
source=$1 target=$2

apt-get update
apt-get install --yes --no-install-recommends coinor-libipopt-dev g++ liblapack-dev pkg-config
python3 -m venv "$target"
pip() { "$target/bin/pip" --no-cache-dir "$@"; }
# pandapower holds pandas back. Ray's default extra has the agent that KubeRay probes.
grep -v '^pandas==' "$source/constraints.txt" > "$target/constraints.txt"
pip install --constraint "$target/constraints.txt" "${source}[feeders,pandapower,pypowsybl]" 'ray[default]'
pip uninstall --yes cyipopt-wheels
pip install --no-binary cyipopt cyipopt
