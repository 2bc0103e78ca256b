"""Writing findings to files, tables and layers. The entry is ``writer``."""
