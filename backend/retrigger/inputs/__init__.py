"""Reading the text files that people write: decoding, tables and YAML."""
