"""The contract that lets one analysis run on threads or on a cluster."""
