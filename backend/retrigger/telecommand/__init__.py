"""Parameter updates as CCSDS packets. The layout is this project's own.

Read in this order: `dictionary`, `dictionary_files`, `leaves`, `coverage`, `encoding`,
`efficiency_runs`,
`rounding`, `state`, `update`, `settings_codec`, `packets`, `decoding`, `changes`, `evidence`,
`risks`, `review`, `listing`, `package`.
"""
