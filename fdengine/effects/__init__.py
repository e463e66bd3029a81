"""Effects: ways of moving the read position. One file each, and arrays only."""
