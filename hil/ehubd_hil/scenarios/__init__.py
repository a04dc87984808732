"""Commissioning scenarios: faults, written in YAML, that the real daemon must ride out on a given site."""
