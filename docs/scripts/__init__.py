"""What makes the generated parts of the manual: `make references` and `make pictures`."""
