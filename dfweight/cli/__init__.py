"""The command line: parse, call the API, print, choose the exit code."""

from dfweight.cli.commands import main

__all__ = ["main"]
