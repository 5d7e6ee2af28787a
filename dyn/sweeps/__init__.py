"""Many scenarios of one case, on threads or on a cluster."""
