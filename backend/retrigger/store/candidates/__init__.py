"""What people add to candidates (events, classes, notices), and the scanning list."""
