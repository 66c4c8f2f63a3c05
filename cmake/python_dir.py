"""Print the folder, relative to the prefix given, in which this Python looks for packages.

`sysconfig` is no help on Debian: for /usr it names a site-packages that Python does not search.
"""

import site
import sys
from pathlib import Path

prefix = Path(sys.argv[1]).resolve()
searched = [
    Path(folder).resolve() for folder in (*site.getsitepackages(), site.getusersitepackages())
]
inside = [folder.relative_to(prefix) for folder in searched if folder.is_relative_to(prefix)]
# /usr/local/lib lies inside /usr, but belongs to another prefix.
own = [folder for folder in inside if folder.parts[0].startswith("lib")]
if own:
    print(own[0])
else:
    folder = Path("lib/python{}.{}/site-packages".format(*sys.version_info))
    print(folder)
    print(
        f"-- Python does not search this prefix. The afdm command works as it is; for scripts,\n"
        f"--   export PYTHONPATH={prefix / folder}",
        file=sys.stderr,
    )
