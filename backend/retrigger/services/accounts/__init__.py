"""Who may use the service, and how they prove it.

Read in this order: `users`, `passwords`, `credentials`.
"""
