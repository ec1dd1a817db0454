"""What the application does, joining the libraries to the store."""
