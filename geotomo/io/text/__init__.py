"""Text files: decoding, fields, headings and tables."""
