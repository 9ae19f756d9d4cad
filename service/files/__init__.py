"""Reading uploaded files into columns.

`reader.read_file` does the work. The gateway calls it in a child process through `pool`, and so
never loads Polars itself.
"""
