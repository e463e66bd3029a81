"""The command line: commands, messages, progress and the live dashboard."""
