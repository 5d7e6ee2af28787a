"""The workspace, and sparse algebra written as tapes that one kernel plays."""
