"""Pictures of results and scans, and the HTML page."""
