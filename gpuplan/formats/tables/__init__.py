"""A user's tables: delimited text, workbooks, vector files and site files, all read as rows of text."""
