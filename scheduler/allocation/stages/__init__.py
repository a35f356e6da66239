"""What each step goes through, from its baseline to the AC verdict."""
