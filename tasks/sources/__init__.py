"""Where stream rows and verified-nominal rows come from."""
