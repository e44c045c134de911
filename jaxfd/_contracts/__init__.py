"""Contracts: what is paid, and when it may be claimed."""
