"""Camera geometry, masks, frames, time, the Earth and known sources."""
