"""The job queue. PostgreSQL holds every job; Redis only wakes the workers."""
