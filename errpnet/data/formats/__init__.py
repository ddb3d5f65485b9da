"""One module per file format. Each gives a file's `Contents`, having checked that it is whole."""
