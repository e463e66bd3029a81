"""What several effects use, and the rest of the package does not."""
