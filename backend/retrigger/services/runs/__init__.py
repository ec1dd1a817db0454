"""Runs of the trigger and their results.

Read in this order: `lifecycle`, `reruns`, `observations`, `processing`, `finishing`,
`candidates`, `alerts`, `views`, `demo`.
"""
