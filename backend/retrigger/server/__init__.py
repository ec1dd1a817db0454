"""Starting and supervising the processes of an installation.

Read in this order: `supervisor`, `stack`, `process`, `embedded`, `postgres`, `web`, `backup`.
"""
