#!/bin/sh
# The Makefile's set-up. Usage: sh setup.sh EXTRA DEBIAN-PACKAGE...
set -eu
extras=$1
shift
python=${PYTHON:-python3}

if command -v apt-get >/dev/null; then
    # rpy2 is compiled, so Python needs its headers as well as venv.
    "$python" -c 'import ensurepip, os, sysconfig as s; os.stat(s.get_path("include") + "/Python.h")' 2>/dev/null ||
        set -- "$@" python3 python3-venv python3-dev
    missing=
    for package; do
        dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing="$missing $package"
    done
    if [ -n "$missing" ]; then
        echo "Installing the missing system packages:$missing"
        sudo=
        [ "$(id -u)" = 0 ] || sudo=sudo
        $sudo apt-get update -qq || true
        $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing >/dev/null ||
            echo "They could not be installed. Going on; 'zipbridge doctor' says what that leaves out."
    fi
else
    echo "There is no apt-get here, so no system packages are installed. 'zipbridge doctor' says what is missing."
fi

if command -v Rscript >/dev/null; then
    extras="${extras:+$extras,}$("$python" -c 'from zipbridge.r.installation import rpy2_extra; print(rpy2_extra())')"
fi
stamp=".venv/installed-$(echo "$extras" | tr , -)"
if [ ! -e "$stamp" ] || [ pyproject.toml -nt "$stamp" ]; then
    echo "Installing zipbridge${extras:+[$extras]} into .venv"
    [ -x .venv/bin/pip ] || "$python" -m venv .venv
    .venv/bin/pip install --quiet --disable-pip-version-check -e ".${extras:+[$extras]}"
    touch "$stamp"
fi
# pip does this for other packages. Where Python may not write its cache, every command would otherwise do it again.
.venv/bin/python -m compileall -q zipbridge
