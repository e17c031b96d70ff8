"""The ledger and the coordinator."""
