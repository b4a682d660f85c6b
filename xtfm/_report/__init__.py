"""A fit's summary, its HTML report and its workbook."""
