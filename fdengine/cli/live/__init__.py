"""What `fdengine live` shows, and how keys and controllers play it."""
