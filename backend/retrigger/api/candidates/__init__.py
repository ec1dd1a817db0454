"""Routes and pages for vetting candidates.

Read in this order: `routes`, `list_pages`, `candidate_pages`, `onboard`, `targeted`.
"""
