"""What is stored, and the rules: tables, migrations, money and a fund's outcome."""
