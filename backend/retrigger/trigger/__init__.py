"""The image and count-rate triggers: arrays and parameters in, results out."""
