"""VOEvent notices in, candidates out."""
