#!/usr/bin/env bash
# Make the checkout's .venv, with PETSc where it can be built. Does nothing when it is up to date.
set -euo pipefail

envs=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
root=${envs%/*}
venv=$root/.venv
stamp=$({ cat "$envs"/{requirements.txt,setup.sh,build_petsc.sh} "$root/pyproject.toml"; echo "$root"; } | cksum)
if [[ -f $venv/ready && $(<"$venv/ready") == "$stamp" ]]; then
    [[ ! -f $venv/no-petsc ]] || echo "Running without PETSc. To try its build again, delete .venv/ready." >&2
    exit 0
fi

step() { echo "==> $*" >&2; }

# Compilers, MPI and MUMPS for PETSc; Mesa for pictures without a display.
packages=(
    build-essential gfortran libopenblas-dev libopenmpi-dev openmpi-bin libmumps-dev
    libscalapack-openmpi-dev libegl1 libgl1 libgl1-mesa-dri libosmesa6
)
python=$(command -v "${PYTHON:-python3}") || python=/usr/bin/python3
[[ $python != /usr/bin/python3 ]] || packages+=(python3-dev python3-venv)

install_packages() {
    local missing=() package as_root=()
    for package in "${packages[@]}"; do
        [[ $(dpkg-query --show --showformat='${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    ((EUID == 0)) || as_root=(sudo --non-interactive)
    if "${as_root[@]}" true 2>/dev/null; then
        step "Installing system packages: ${missing[*]}"
        "${as_root[@]}" apt-get update -qq &&
            "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -qq --yes "${missing[@]}" >/dev/null &&
            return 0
    fi
    step "System packages are missing. Install them with:"
    echo "    sudo apt-get update && sudo apt-get install ${missing[*]}" >&2
}

if command -v apt-get >/dev/null; then
    install_packages
else
    step "This is not Debian or Ubuntu. PETSc and the pictures need the equivalents of: ${packages[*]}"
fi

if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
    echo "cutdg needs Python 3.11 or later; name one with PYTHON=python3.12 ./run" >&2
    exit 1
fi
step "Installing Python packages into .venv"
rm -f "$venv/ready" "$venv/no-petsc"
"$python" -m venv "$venv"
"$venv/bin/python" -m pip install --quiet --requirement "$envs/requirements.txt"
"$venv/bin/python" -m pip install --quiet --no-deps --editable "$root"

step "Installing PETSc"
if ! command -v mpicc >/dev/null || ! "$envs/build_petsc.sh" "$venv/bin/python" >&2; then
    step "PETSc cannot be built here. Going on with SciPy and PyAMG; delete .venv/ready to try again."
    touch "$venv/no-petsc"
fi
echo "$stamp" >"$venv/ready"
