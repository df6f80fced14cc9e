"""What a place is worth: the duals, the value table and the reading of a day, with their fitting and tuning."""
