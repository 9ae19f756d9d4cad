"""The gateway, the file readers, the reports, the command line and the launcher."""
