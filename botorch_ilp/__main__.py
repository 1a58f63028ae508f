"""Usage: python -m botorch_ilp [SCRIPT [ARGS ...]]

With a script, run it as `python` would, after `patch_botorch()`.
Without one, compile everything now, and print what a bug report needs.
"""

import builtins
import sys
from pathlib import Path
from types import ModuleType

from botorch_ilp import patch_botorch

# The exit status with which `python` itself refuses a command line.
_USAGE_ERROR = 2


def main(arguments: list[str]) -> int:
    """Returns the exit status, unless the script raises `SystemExit` or any other exception."""
    if not arguments:
        from botorch_ilp.precompile import compile_and_report  # It loads Numba, which is slow.

        return compile_and_report()
    if arguments[0] in ("-h", "--help"):
        print(__doc__)
        return 0
    script = Path(arguments[0])
    try:
        source = script.read_bytes()
    except OSError as error:
        message = f"botorch_ilp cannot open the script {arguments[0]!r}: {error.strerror}."
        print(message, __doc__, sep="\n\n", file=sys.stderr)
        return _USAGE_ERROR
    patch_botorch()
    sys.argv[:] = arguments
    _run_as_main(script, source)
    return 0


def _run_as_main(script: Path, source: bytes) -> None:
    """`runpy` would give the script a relative `__file__`, and drop its module when it ends."""
    if not sys.flags.safe_path:
        sys.path[0] = str(script.resolve().parent)  # In place of the working directory.
    module = ModuleType("__main__")
    vars(module).update(__file__=str(script.absolute()), __builtins__=builtins)
    sys.modules["__main__"] = module
    exec(compile(source, script.absolute(), "exec"), vars(module))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
