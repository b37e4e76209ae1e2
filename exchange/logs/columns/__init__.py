"""What a table's columns mean, and the SQL that reads them."""
