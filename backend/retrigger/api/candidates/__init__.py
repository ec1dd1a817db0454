"""Routes and pages for vetting candidates."""
