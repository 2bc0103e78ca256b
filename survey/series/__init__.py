"""Several rounds of surveys of the same trees."""
