"""One reader for each format of table. Each gives the file's tables as `Sheet`s.

Astropy reads ECSV and FITS. Its readers of the other formats take minutes over a file that is past
a limit, drop misaligned or overlong values in silence, or follow links to other files, so these
formats are read here and tested against what Astropy writes.

Read in this order: `choosing`, `delimited`, `preamble`, `fixed_width`, `ipac`, `cds`, `tdat`,
`votable`, `votable_binary`, `astropy_tables`.
"""
