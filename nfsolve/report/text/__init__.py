"""What the report says: sentences and tables, without markup."""
