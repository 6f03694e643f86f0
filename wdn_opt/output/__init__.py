"""How results are shown: tables, figures, the report and the files to hand over."""
