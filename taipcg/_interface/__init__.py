"""What users hold. Arguments are checked, labels stripped and ranks made to agree here, once."""
