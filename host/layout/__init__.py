"""Print layouts.

Every printed page is a ``document.Document``, every map on it a ``map_panel.MapPanel`` with a ``legend``, and every
file is written by ``export``. ``single_map`` and its ``atlas`` use these for the report map. A report of many pages
also shares ``report_parts`` and ``report_maps``, so that ``estate_report`` holds only what is particular to it.
"""
