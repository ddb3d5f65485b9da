"""ERP, time-frequency and connectivity analyses."""
