"""`python -m tieline` is the `tieline` command."""

from .cli.app import main

main()
