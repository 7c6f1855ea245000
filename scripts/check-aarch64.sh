#!/bin/sh
# Runs the engine and the samplers on an emulated aarch64 processor, and compares their results
# with this machine's. It needs Debian or Ubuntu with qemu-user-static, but not root, and installs
# nothing outside its cache folder.
#
#   sh scripts/check-aarch64.sh            six models and a fit; the engine's and some sampler tests
#   sh scripts/check-aarch64.sh quick      three models and a fit; the engine's tests
#   sh scripts/check-aarch64.sh tests ...  pytest with these arguments
#
# VENV is the native environment, as scripts/test.sh makes it. Its Python must have the version of
# the distribution's, and the emulated one gets the same packages. CACHE chooses the folder.
set -eu
cd "$(dirname "$0")/.."
native=${VENV:-.venv-test}/bin/python
cache=${CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/bayes-msgarch-aarch64}
mode=${1:-full}
[ $# -eq 0 ] || shift

fail() { echo "$*" >&2; exit 2; }
case $mode in full | quick | tests) ;; *) fail "The mode is full, quick or tests, not $mode." ;; esac
[ -x "$native" ] || fail "There is no $native. Run scripts/test.sh first, or set VENV."
qemu=$(command -v qemu-aarch64-static) || fail "Install the package qemu-user-static first."
version=$("$native" -c 'import sys; print("%d.%d" % sys.version_info[:2])')
mkdir -p "$cache"
cache=$(cd "$cache" && pwd)/$version
root=$cache/root
packages=$cache/packages

# With lists and a status file of its own, apt resolves as if on an empty arm64 machine.
apt_for_arm() {
    apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o Debug::NoLocking=true \
        -o APT::Sandbox::User="$(id -un)" -o Dir::State="$cache/apt" \
        -o Dir::State::status="$cache/apt/status" -o Dir::Cache="$cache/apt" "$@"
}

unpack_python() {
    rm -rf "$root"
    mkdir -p "$root" "$cache/apt/lists/partial" "$cache/apt/archives/partial"
    : >"$cache/apt/status"
    apt_for_arm update
    apt_for_arm install --download-only --no-install-recommends --yes \
        "python$version" libstdc++6 libgomp1 ||
        fail "This distribution has no Python $version for arm64. Set VENV to one of its version."
    for archive in "$cache"/apt/archives/*.deb; do dpkg-deb --extract "$archive" "$root"; done
    [ -e "$root/lib" ] || ln -s usr/lib "$root/lib"
    rm -rf "$cache/apt"
    # Bytecode is the same on every processor, and far quicker to make on this one.
    "$native" -m compileall -qq "$root/usr/lib/python$version"
    touch "$root/complete"
}

install_wheels() {
    rm -rf "$packages"
    set -- --platform manylinux2014_aarch64
    for glibc in $(seq 17 "$(getconf GNU_LIBC_VERSION | cut -d. -f2)"); do
        set -- "$@" --platform "manylinux_2_${glibc}_aarch64"
    done
    "$native" -m pip install --quiet --disable-pip-version-check --root-user-action ignore \
        --no-deps --no-compile --only-binary :all: --target "$packages" "$@" -r "$cache/wanted.txt"
    "$native" -m compileall -qq -x /tests/ "$packages" || true # a few files are templates
    cp "$cache/wanted.txt" "$packages/installed.txt"
}

[ -e "$root/complete" ] || unpack_python
"$native" scripts/installed_versions.py bayes-msgarch pytest >"$cache/wanted.txt"
cmp -s "$cache/wanted.txt" "$packages/installed.txt" || install_wheels

# Python takes this file for its own executable, so its child processes are emulated too.
# The Neoverse N1 has neither SVE nor pointer authentication, which are slow to emulate.
# LLVM is told of it, as it would read the description of the real processor. And PyTensor must
# not call the native C compiler.
emulated=$cache/python
cat >"$emulated" <<END
#!/bin/sh
export PYTHONHOME="$root/usr" PYTHONPATH="$packages:\$PYTHONPATH" PYTHONNOUSERSITE=1
export NUMBA_CACHE_DIR="$cache/numba" PYTENSOR_FLAGS="cxx=,base_compiledir=$cache/pytensor"
export NUMBA_CPU_NAME="\${NUMBA_CPU_NAME:-neoverse-n1}"
exec "$qemu" -cpu "\${QEMU_CPU:-neoverse-n1}" -L "$root" -0 "\$0" "$root/usr/bin/python$version" "\$@"
END
chmod +x "$emulated"
unset PYTHONDONTWRITEBYTECODE
export OPENBLAS_NUM_THREADS=1 PYTHONPATH="$PWD"

compare() {
    "$native" scripts/compare_processors.py record "$cache/native.npz" "$@"
    "$emulated" scripts/compare_processors.py record "$cache/emulated.npz" "$@"
    "$native" scripts/compare_processors.py compare "$cache/native.npz" "$cache/emulated.npz"
}

tests() { "$emulated" -m pytest --quiet -p no:cacheprovider "$@"; }

case $mode in
tests) tests "$@" ;;
quick)
    compare --quick
    tests tests/engine
    ;;
full)
    compare
    # The sampler's other tests draw so much that each would take many minutes.
    tests tests/engine tests/inference/test_sampling.py \
        -k "engine or smallest_settings or at_the_same_time or records_a_seed"
    ;;
esac
