"""Minimisers that run in compiled bursts."""
