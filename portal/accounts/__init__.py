"""Accounts, their tokens, and the jobs that follow a browser into one."""
