"""The `afdm` command.

A module here is a subcommand if it defines `add_arguments(parser)` and `run(args) -> int`. The
first line of its docstring is its entry in `afdm --help`; the whole is its own help.
"""
