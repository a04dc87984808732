"""Logs, metrics, the journal and reports."""
