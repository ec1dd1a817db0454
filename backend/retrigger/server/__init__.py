"""Starting and supervising the processes of an installation, and backing it up.

Read `process` (one child), `programs` and `installing` (which PostgreSQL and Redis), `postgres`
and `embedded` (the two servers), `web` and `stack` (the API and the workers), then `supervisor`.
For backups read `clients` and `archive_contents`, then `backup`.
"""
