"""The integrator: a case laid out in a workspace, and the loop that steps it."""
