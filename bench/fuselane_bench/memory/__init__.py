"""Jobs on more data than their memory limit holds."""
