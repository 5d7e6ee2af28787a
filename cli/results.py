"""Commands that look into result files and recordings."""

COMMANDS: list = []
