"""What a client is given: the workbook and the PDF."""
