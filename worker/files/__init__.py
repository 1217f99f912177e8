"""Reading and writing the files that finance teams exchange: funds, ID lists and results."""
