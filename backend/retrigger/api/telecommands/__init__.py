"""Routes and pages of telecommand updates."""
