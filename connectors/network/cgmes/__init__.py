"""CGMES 2.4.15 and 3.0. The files are parsed here, and pandapower's converter is handed tables that are whole."""
