"""Reading the text files that people write: decoding, tables and YAML.

Read in this order: `text`, `numbers`, `angles`, `tables`, `yaml_files`, `validation`,
`fits`, `fits_header`, `fits_columns`.
"""
