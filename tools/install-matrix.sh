#!/usr/bin/env bash
# Tries each way to install the last commit on minimal Debian systems, and prints a table.
set -euo pipefail

usage() {
    cat <<'END'
usage: sudo tools/install-matrix.sh FOLDER [SYSTEM...] [ROUTE...]

  FOLDER   holds the systems, caches and logs (about 15 GB). Systems are kept for the next run:
           delete FOLDER/SYSTEM to start from nothing
  SYSTEM   bookworm trixie (default: both)
  ROUTE    demo test cmake find-package deb wheel sdist git editable no-gnuradio (default: all)

Needs the Debian packages mmdebstrap, git and xvfb.
END
}

ALL_SYSTEMS=(bookworm trixie)
# In the order of their needs: cmake builds the .deb, and wheel the sdist.
ALL_ROUTES=(demo test cmake find-package deb wheel sdist git editable no-gnuradio)
# Routes share a system only if they start from the same packages.
declare -A ROOT_OF=(
    [demo]=checkout [test]=checkout [cmake]=cmake [find-package]=cmake [deb]=deb
    [wheel]=pip [sdist]=pip [git]=pip [editable]=pip [no-gnuradio]=bare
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
    rm -rf "$exchange/gr-afdm"
    git -c advice.detachedHead=false clone -q --no-local "$repository" "$exchange/gr-afdm"
    git -C "$exchange/gr-afdm" checkout -q "$commit"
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

# The mounts and processes live in namespaces of their own, and go when the route ends.
run_route() {
    local system=$1 route=$2 root=$work/$1/${ROOT_OF[$2]}
    make_root "$system" "$root" || return
    unshare --mount --pid --fork --kill-child sh -ec '
        root=$1 exchange=$2
        shift 2
        mount -t proc proc "$root/proc"
        mount --rbind /dev "$root/dev"
        mount --bind "$exchange" "$root/exchange"
        mount --bind "$exchange/apt-cache" "$root/var/cache/apt/archives"
        exec chroot "$root" "$@"' - "$root" "$work/$system/exchange" \
        env -i PATH=/usr/local/bin:/usr/bin:/usr/sbin LANG=C.UTF-8 "SCREEN=:$screen" \
        "${blas_settings[@]}" \
        bash /exchange/gr-afdm/tools/install-route.sh "$route" </dev/null
}

repository=$(git -C "$(dirname "$0")" rev-parse --show-toplevel)
commit=$(git -C "$repository" rev-parse --short HEAD)
# Some processors need these to keep an older OpenBLAS from crashing.
mapfile -t blas_settings < <(env | grep '^OPENBLAS_')
mkdir -p "$work/logs"
coproc Xvfb -displayfd 1 -nolisten tcp -noreset -screen 0 1600x1000x24 2>"$work/logs/xvfb.log"
trap "kill $COPROC_PID" EXIT
read -r screen <&"${COPROC[0]}"

declare -A results
status=0
for system in "${systems[@]}"; do
    prepare_exchange "$system"
    for route in "${routes[@]}"; do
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
        printf '%-14s' "${results[$system $route]}"
    done
done
echo
exit $status
