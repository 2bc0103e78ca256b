"""The readers of a field's cells: statuses, measurements, counts, dates, bearings and labels."""
