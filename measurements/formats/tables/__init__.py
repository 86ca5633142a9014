"""Tables of named columns: CSV, text, workbooks and analyzer exports."""
