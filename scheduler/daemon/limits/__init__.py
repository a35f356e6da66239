"""What is in force: revisions, the handover that sends cuts before raises, the guard and overrides."""
