"""The manual as a searchable site, built by Sphinx from the Markdown that docs/ holds.

Read in this order: `sources`, `sections`, `building`, `conf`, `extension`, `glossary`.
"""
