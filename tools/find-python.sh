#!/bin/sh
# Prints the first Python that imports GNU Radio, which is often not the first python3 on PATH.
try() {
    [ -x "$1" ] && "$1" -c 'import sys, gnuradio.gr; print(sys.executable)' 2>/dev/null && exit 0
}

IFS=:
for folder in $PATH /usr/bin /usr/local/bin; do
    try "$folder/python3"
done
for folder in $PATH; do
    for python in "$folder"/python3.[0-9][0-9]; do
        try "$python"
    done
done
exit 1
