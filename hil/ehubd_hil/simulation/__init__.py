"""Closed-loop simulation without OPC-UA, and reports on what a plant did."""
