#!/usr/bin/env bash
# Makes .venv in this checkout: its own code on top of a Firedrake that is there and can serve,
# or else on top of one built once into a cache that all clones share.
#   PYTHON              the interpreter to look for Firedrake in (default: python3)
#   BREGMAN_HPC_CACHE   where to build (default: ~/.cache/bregman-hpc)
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
checkout=$(dirname "$here")
venv=$checkout/.venv
export PIP_DISABLE_PIP_VERSION_CHECK=1

# The checkout's path is part of the stamp, so that a copied or moved clone is set up anew.
stamp=$({ echo "$checkout"; cat "$here"/* "$checkout/setup.cfg" 2>/dev/null || true; } | cksum)
has_firedrake() { "$1" -c 'import importlib.util as u, sys; sys.exit(not u.find_spec("firedrake"))' 2>/dev/null; }
if [ "$(cat "$venv/stamp" 2>/dev/null)" = "$stamp" ] && has_firedrake "$venv/bin/python"; then
  exit 0
fi

# It must pass the checks that the command makes at its start.
serves() {
  OMP_NUM_THREADS=1 PYTHONPATH=$checkout${PYTHONPATH:+:$PYTHONPATH} "$1" - >/dev/null <<'PYTHON'
import sys
if sys.version_info < (3, 11):
    sys.exit(f"Not using the Firedrake of {sys.executable}: Python 3.11 or later is needed.")
from bregman_hpc.cli import launch
try:
    launch.start_firedrake(launch.start_mpi())
except launch.BregmanError as error:
    sys.exit(f"Not using the Firedrake of {sys.executable}: {str(error).replace(launch.GET_FIREDRAKE, '')}")
PYTHON
}

rm -rf "$venv"
hash -r
python=$(command -v "${PYTHON:-python3}" || true)
if [ -n "$python" ] && has_firedrake "$python" && serves "$python"; then
  echo "Using the Firedrake of $python"
else
  bash "$here/system-packages.sh" build-essential python3-dev python3-venv gfortran pkg-config zlib1g-dev \
    libopenmpi-dev openmpi-bin libopenblas-dev libhdf5-mpi-dev libhwloc-dev libmumps-ptscotch-dev \
    libptscotch-dev libscalapack-openmpi-dev libsuitesparse-dev libmetis-dev
  # shellcheck source=/dev/null
  system=$(. /etc/os-release && echo "$ID${VERSION_ID:-}")-$(uname -m)
  cache=${BREGMAN_HPC_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/bregman-hpc}
  mkdir -p "$cache"
  stack=$(cd "$cache" && pwd)/firedrake-$(sed -n 's/^firedrake==//p' "$here/constraints.txt")-$system
  [ -e "$stack/stamps/firedrake" ] || echo "Building Firedrake in $stack: about 13 minutes on two cores, once"
  bash "$here/build-stack.sh" "$stack"
  python=$stack/bin/python
  export PIP_CONSTRAINT=$here/constraints.txt
fi

echo "Making $venv (under a minute)"
"$python" -m venv "$venv"
packages=$("$venv/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
# The checkout comes first on the path, so that no other copy of bregman_hpc shadows it.
echo "$checkout" >"$packages/0-checkout.pth"
"$python" - >"$packages/1-firedrake.pth" <<'PYTHON'
import site
for folder in site.getsitepackages() + [site.getusersitepackages()] * bool(site.ENABLE_USER_SITE):
    print(f"import site; site.addsitedir({folder!r})")
PYTHON
"$venv/bin/python" -m pip install --quiet --editable "${checkout}[dev]"
"$venv/bin/python" -m compileall -q "$checkout/bregman_hpc" || true
echo "$stamp" >"$venv/stamp"
echo "Ready. Put the command on your path with: source .venv/bin/activate"
