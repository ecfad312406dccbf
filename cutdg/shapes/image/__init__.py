"""Shapes from pictures and scans."""
