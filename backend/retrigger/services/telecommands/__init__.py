"""Telecommand updates, from a draft to a confirmed upload. Nothing is transmitted.

Read in this order: `onboard`, `choices`, `drafts`, `evidence`, `approval`, `release`, `steps`,
`dictionaries`, `readback`, `demo`.
"""
