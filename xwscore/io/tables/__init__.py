"""CSV and Parquet tables as people save them: their cells, and the numbers and dates in those."""
