"""OPC-UA, behind the interface of a connection."""
