"""The published simulation studies, repeated with this trigger.

Read in this order: `conditions`, `cleaning`, `wavelet`, `ridge`, `centre`, `response`, `year`,
`report`, `plots`, `year_plots`.
"""
