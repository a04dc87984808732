"""The agents' side of a negotiation: hubs and buildings that solve their own problems at given prices."""
