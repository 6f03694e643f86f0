"""What a run leaves behind: tables, the run folder, figures and the report."""
