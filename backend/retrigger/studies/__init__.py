"""The published simulation studies, repeated with this trigger."""
