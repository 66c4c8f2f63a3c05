#!/usr/bin/env bash
# One route of docs/install.md in a conda-forge environment. install-matrix.sh runs this.
set -euxo pipefail
system=$1 route=$2
# shellcheck source=tools/install/checks.sh
source "$(dirname "$0")/checks.sh"

# gnuradio-qtgui needs a Qwt that is built for Qt 5, and does not say so.
qwt='qwt=6.3.0=*_0'
case $system in
# The releases of Ubuntu 22.04, but for GNU Radio.
conda-3.10)
    packages=(python=3.10 gnuradio "$qwt" numpy=1.21 scipy=1.8 matplotlib-base=3.5 gxx=11)
    unset CCACHE_COMPILER
    export CXX=g++
    ;;
conda-3.11) packages=(python=3.11 gnuradio "$qwt") ;;
# A small environment, with no GRC.
conda-3.12) packages=(python=3.12 gnuradio-core gnuradio-zeromq) ;;
esac

SOURCE=$HOME/gr-afdm
rm -rf "${HOME:?}"
mkdir -p "$HOME/elsewhere" "$HOME/bin"
cp -r "$EXCHANGE/gr-afdm" "$SOURCE"
cd "$HOME/elsewhere"
# No route may ask for root.
ln -s /bin/false "$HOME/bin/apt-get"
ln -s /bin/false "$HOME/bin/sudo"
PATH=$HOME/bin:$PATH

# run.sh leaves an environment as it is, so its routes share one.
environment=$HOME/environment
[[ $route != demo && $route != test ]] || environment=$EXCHANGE/environment
[[ -x $environment/bin/gnuradio-config-info ]] ||
    "$MICROMAMBA" create -qy -p "$environment" -c conda-forge "${packages[@]}" pip
set +ux
eval "$("$MICROMAMBA" shell activate -s bash -p "$environment")"
set -ux

# Opening GRC fills the cache of fonts.
contents() {
    find "$environment" \( -name __pycache__ -o -name fontconfig \) -prune -o -type f -print |
        sort | cksum
}
numpy_before=$(numpy_of python3) contents_before=$(contents)

# With no help from `afdm grc`, GRC finds the blocks.
check_grc_compiles() {
    test -f "$environment/share/gnuradio/grc/blocks/afdm_waveform.block.yml"
    has_grc python3 || return 0
    grcc -o compiled "$environment"/share/gnuradio/examples/afdm/*.grc
    python3 compiled/afdm_loopback.py </dev/null
}

python=python3
case $route in
demo)
    (cd "$SOURCE" && ./run.sh demo)
    python=$SOURCE/.venv/bin/python
    check_main_job "$SOURCE/.venv/bin/afdm" "$python"
    [[ $(contents) == "$contents_before" ]]
    ;;
test)
    if [[ $system == conda-3.10 ]]; then
        export PIP_CONSTRAINT=$HOME/oldest.txt
        printf '%s\n' 'pybind11==2.9.*' 'rich==11.2.*' 'threadpoolctl==3.1.*' >"$PIP_CONSTRAINT"
        # conda-forge's CMake 3.22 conflicts with its GNU Radio.
        pip install --quiet --target "$HOME/cmake" 'cmake==3.22.*'
        PATH=$HOME/cmake/cmake/data/bin:$PATH
        [[ $(cmake --version) == *" 3.22."* && $($CXX -dumpversion) == 11* ]]
    fi
    python=$SOURCE/.venv/bin/python
    (cd "$SOURCE" && ./run.sh setup && print_versions "$python" && ./run.sh test)
    ;;
pip)
    pip install "$SOURCE"
    check_main_job afdm python3
    check_grc_compiles
    ;;
package)
    tools=$EXCHANGE/../../conda-tools
    [[ -x $tools/bin/rattler-build ]] || "$MICROMAMBA" create -qy -p "$tools" -c conda-forge rattler-build
    # Without a build id, and with our variables, the compiler's cache works.
    env -u CCACHE_COMPILER -u CXX CCACHE_COMPILERCHECK=content \
        "$tools/bin/rattler-build" build --recipe "$SOURCE/.conda/recipe" -c conda-forge \
        --variant "python=${system#conda-}" --output-dir "$HOME/output" --log-style plain \
        --no-build-id --env-isolation none
    "$MICROMAMBA" install -qy --freeze-installed -c "$HOME/output" -c conda-forge gnuradio-afdm
    check_main_job afdm python3
    check_grc_compiles
    ;;
esac
[[ $(numpy_of "$python") == "$numpy_before" ]]
print_versions "$python"
