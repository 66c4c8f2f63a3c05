#!/usr/bin/env bash
# Tries each way to install the last commit, on minimal Debian systems and in conda environments,
# and prints a table.
set -euo pipefail

usage() {
    cat <<'END'
usage: sudo tools/install-matrix.sh FOLDER [SYSTEM...] [ROUTE...]

  FOLDER   holds the systems, caches and logs (about 30 GB). Systems are kept for the next run:
           delete FOLDER/SYSTEM to start from nothing
  SYSTEM   and its ROUTEs (default: all of both)
    bookworm     demo test cmake find-package deb wheel sdist git editable no-gnuradio
    trixie       the same, and newest: the tests with PyPI's newest NumPy, SciPy and Matplotlib
    conda-3.10   test, with Ubuntu 22.04's NumPy, SciPy, Matplotlib, pybind11, GCC and CMake
    conda-3.11   demo pip package
    conda-3.12   demo pip package
    host         clang aarch64 (see tools/test-toolchain.sh)

Needs the Debian packages mmdebstrap, git, g++, ccache and xvfb, and micromamba for conda.
PYTEST_ADDOPTS reaches the tests.
END
}

ALL_SYSTEMS=(bookworm trixie conda-3.10 conda-3.11 conda-3.12 host)
# In the order of their needs: cmake builds the .deb, and wheel the sdist.
DEBIAN_ROUTES="demo test cmake find-package deb wheel sdist git editable no-gnuradio"
read -ra ALL_ROUTES <<<"$DEBIAN_ROUTES newest pip package clang aarch64"
declare -A ROUTES_OF=(
    [bookworm]=$DEBIAN_ROUTES [trixie]="$DEBIAN_ROUTES newest" [conda-3.10]=test
    [conda-3.11]="demo pip package" [conda-3.12]="demo pip package" [host]="clang aarch64"
)
# Routes share a system only if they start from the same packages.
declare -A ROOT_OF=(
    [demo]=checkout [test]=checkout [newest]=checkout [cmake]=cmake [find-package]=cmake
    [deb]=deb [wheel]=pip [sdist]=pip [git]=pip [editable]=pip [no-gnuradio]=bare
)

[[ $# -gt 0 && $1 != -* && $EUID == 0 ]] || { usage >&2; exit 2; }
work=$(realpath -m "$1")
shift
systems=() routes=()
for word in "$@"; do
    if [[ " ${ALL_SYSTEMS[*]} " == *" $word "* ]]; then
        systems+=("$word")
    elif [[ " ${ALL_ROUTES[*]} " == *" $word "* ]]; then
        routes+=("$word")
    else
        usage >&2
        exit 2
    fi
done
((${#systems[@]})) || systems=("${ALL_SYSTEMS[@]}")
((${#routes[@]})) || routes=("${ALL_ROUTES[@]}")

# Each system sees this folder as /exchange: the source, the caches and the built packages.
prepare_exchange() {
    local exchange=$work/$1/exchange
    mkdir -p "$exchange/apt-cache/partial"
    # The host's routes build in the clone, and keep what they have built.
    git init -q --initial-branch=main "$exchange/gr-afdm"
    git -C "$exchange/gr-afdm" fetch -q "$repository" "$(git -C "$repository" rev-parse "$commit")"
    git -C "$exchange/gr-afdm" reset -q --hard FETCH_HEAD
    # pip must trust what this machine trusts, or it fails behind a TLS proxy.
    cp /etc/ssl/certs/ca-certificates.crt "$exchange/"
}

make_root() {
    local system=$1 root=$2 minimal=$work/$1/minimal.tar
    [[ -d $root ]] && return
    if [[ ! -f $minimal ]]; then
        mmdebstrap --variant=minbase --include=ccache --dpkgopt=force-unsafe-io --format=tar \
            "$system" "$minimal.part" || return
        mv "$minimal.part" "$minimal"
    fi
    mkdir -p "$root.part/exchange" && tar -xf "$minimal" -C "$root.part" && mv "$root.part" "$root"
}

# The mounts and processes live in namespaces of their own, and go when the route ends. Under
# chroot, the radio tests could not make the namespace that keeps them off the network.
run_in_debian() {
    local system=$1 route=$2 root=$work/$1/${ROOT_OF[$2]}
    make_root "$system" "$root" || return
    unshare --mount --pid --fork --kill-child sh -ec '
        root=$1 exchange=$2
        shift 2
        mount --bind "$root" "$root"
        mount -t proc proc "$root/proc"
        mount --rbind /dev "$root/dev"
        mount --bind "$exchange" "$root/exchange"
        mount --bind "$exchange/apt-cache" "$root/var/cache/apt/archives"
        cd "$root"
        pivot_root . mnt
        umount --lazy /mnt
        exec "$@"' - "$root" "$work/$system/exchange" \
        env -i "${variables[@]}" bash /exchange/gr-afdm/tools/install/debian.sh "$system" "$route"
}

# With an empty home folder, but with this machine's compiler and its cache.
run_in_conda() {
    local exchange=$work/$1/exchange home=$work/$1/home
    env -i "${variables[@]}" "HOME=$home" "EXCHANGE=$exchange" \
        "MICROMAMBA=$(command -v micromamba)" "MAMBA_ROOT_PREFIX=$work/mamba" \
        "RATTLER_CACHE_DIR=$work/rattler" "PIP_CACHE_DIR=$work/pip-cache" \
        "SSL_CERT_FILE=$exchange/ca-certificates.crt" "PIP_CERT=$exchange/ca-certificates.crt" \
        CMAKE_CXX_COMPILER_LAUNCHER=ccache "CCACHE_DIR=$(ccache --get-config cache_dir)" \
        "CCACHE_BASEDIR=$home" CCACHE_NOHASHDIR=1 CCACHE_COMPILER=/usr/bin/c++ AFDM_WERROR=ON \
        SKBUILD_BUILD_DIR=build/pip SKBUILD_CMAKE_DEFINE=AFDM_WERROR=ON \
        bash "$exchange/gr-afdm/tools/install/conda.sh" "$@"
}

run_route() {
    case $1 in
    host) "$work/host/exchange/gr-afdm/tools/test-toolchain.sh" "$2" ;;
    conda-*) run_in_conda "$@" ;;
    *) run_in_debian "$@" ;;
    esac </dev/null
}

repository=$(git -C "$(dirname "$0")" rev-parse --show-toplevel)
commit=$(git -C "$repository" rev-parse --short HEAD)
mkdir -p "$work/logs"
coproc Xvfb -displayfd 1 -nolisten tcp -noreset -screen 0 1600x1000x24 2>"$work/logs/xvfb.log"
trap "kill $COPROC_PID" EXIT
read -r screen <&"${COPROC[0]}"
# Some processors need OpenBLAS's variables to keep an older release of it from crashing.
mapfile -t variables < <(env | grep -E '^(OPENBLAS_.*|PYTEST_ADDOPTS|CMAKE_BUILD_PARALLEL_LEVEL)=')
variables+=(PATH=/usr/local/bin:/usr/bin:/usr/sbin LANG=C.UTF-8 "SCREEN=:$screen")

declare -A results
status=0
for system in "${systems[@]}"; do
    prepare_exchange "$system"
    for route in "${routes[@]}"; do
        [[ " ${ROUTES_OF[$system]} " == *" $route "* ]] || continue
        log=$work/logs/$system-$route.log
        results[$system $route]=ok started=$SECONDS
        run_route "$system" "$route" >"$log" 2>&1 || { results[$system $route]=FAILED; status=1; }
        echo "$system $route: ${results[$system $route]} in $((SECONDS - started)) s ($log)" >&2
    done
done

printf '%-14s' "$commit" "${systems[@]}"
for route in "${routes[@]}"; do
    printf '\n%-14s' "$route"
    for system in "${systems[@]}"; do
        printf '%-14s' "${results[$system $route]--}"
    done
done
echo
exit $status
