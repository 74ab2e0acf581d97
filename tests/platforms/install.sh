#!/usr/bin/env bash
# Install Python for ARM Linux and for Windows in the folder $2, with the packages at the versions that Python $1 has.
set -euo pipefail
python=$1 && mkdir -p "$2" && root=$(cd "$2" && pwd)

missing() { ! command -v "$1" >/dev/null; }
if missing micromamba; then
    echo "micromamba is needed, to fetch Python for the other systems from conda-forge." >&2
    exit 1
fi
if missing qemu-aarch64-static || missing wine || missing ld; then
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends qemu-user-static wine wine64 binutils
fi

"$python" -m pip freeze --exclude-editable | grep == > "$root/versions.txt"
"$python" -c 'import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"], sep="\n")' \
    > "$root/requirements.txt"
version=$("$python" -c 'import sysconfig; print(sysconfig.get_python_version())')
packages() {
    "$python" -m pip install --quiet --no-compile --only-binary=:all: --python-version "$version" \
        -c "$root/versions.txt" -r "$root/requirements.txt" "$@"
}
rm -rf "$root/arm" "$root/windows" "$root/wine"

CONDA_OVERRIDE_GLIBC=2.28 micromamba create --quiet --yes --prefix "$root/arm" --platform linux-aarch64 \
    --channel conda-forge "python=$version" sysroot_linux-aarch64=2.28 libstdcxx
site=$root/arm/lib/python$version/site-packages
packages --target "$site" --platform=manylinux{_2_28,_2_27,_2_26,2014}_aarch64
"$python" -m compileall -qq -j0 "$site" "$site/.." || true # which takes minutes under emulation

micromamba create --quiet --yes --prefix "$root/windows" --platform win-64 --channel conda-forge "python=$version"
# Windows would take `lib` for `Lib`, and Wine 8 lacks what _wmi calls.
rm -rf "$root/windows/lib" "$root/windows/DLLs/_wmi.pyd"
packages --target "$root/windows/Lib/site-packages" --platform win_amd64 colorama tzdata
"$python" -m compileall -qq -j0 "$root/windows/Lib" || true

export WINEPREFIX=$root/wine WINEDEBUG=-all WINEDLLOVERRIDES="mscoree=;mshtml="
wine winecfg -v win10
# pydantic asks for random bytes from a library that Wine 8 lacks.
printf 'LIBRARY bcryptprimitives.dll\nEXPORTS\nProcessPrng = advapi32.SystemFunction036\n' > "$root/random.def"
ld -m i386pep --shared -e 0 "$root/random.def" -o "$root/wine/drive_c/windows/system32/bcryptprimitives.dll"
