"""The file host: reading, writing, metadata, and rendering one file or many."""
