"""What the journal says that a period cost and saved, for the owner of the building."""
