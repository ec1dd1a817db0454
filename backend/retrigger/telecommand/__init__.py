"""Parameter updates as CCSDS packets. The layout is this project's own."""
