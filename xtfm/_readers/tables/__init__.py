"""From the rows of any table to an array, with the parts that the trade reader shares."""
