"""Findings to files, tables and layers. ``writer`` runs the others."""
