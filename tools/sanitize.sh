#!/usr/bin/env bash
# Runs the core's tests under AddressSanitizer and UBSan, on a build of its own in build/sanitize.
# Run `./run.sh setup` first. Arguments replace the default tests, and go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."

python=$PWD/.venv/bin/python
build=$PWD/build/sanitize
flags="-g1 -fsanitize=address,undefined -fno-sanitize-recover=all -D_GLIBCXX_ASSERTIONS"

cmake -S . -B "$build" -G Ninja -DCMAKE_BUILD_TYPE=Debug "-DCMAKE_CXX_FLAGS_DEBUG=$flags" \
    "-DPython_EXECUTABLE=$python" >/dev/null
cmake --build "$build" --target _core >&2

# A copy of the package around the instrumented module, which subprocesses find first too.
package=$build/site/gnuradio/afdm
rm -rf "$build/site"
mkdir -p "${package%/*}"
cp -r python/gnuradio/afdm "$package"
rm -f "$package"/_core.*.so
cp "$build"/python/bindings/_core.*.so "$package"

# Python is not built with the sanitizer, so its runtime must be loaded first, and with it the C++
# library whose exceptions it intercepts. Python itself leaks at exit.
library() { "${CXX:-c++}" -print-file-name="$1"; }
preload="$(library libasan.so) $(library libstdc++.so)"
sanitized() {
    LD_PRELOAD=$preload ASAN_OPTIONS=detect_leaks=0:quarantine_size_mb=32 \
        UBSAN_OPTIONS=print_stacktrace=1 PYTHONPATH=$build/site "$python" "$@"
}
loaded=$(sanitized -c 'from gnuradio.afdm import _core; print(_core.__file__)')
[[ $loaded == "$package"/* ]] || { echo "the plain module was loaded: $loaded" >&2; exit 1; }

(($#)) || set -- tests/properties
# A sanitizer's report goes straight to stderr and ends the process, so pytest must not hold it.
sanitized -m pytest --capture=sys -q -p no:cacheprovider "$@"
