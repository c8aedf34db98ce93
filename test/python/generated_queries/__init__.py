"""Seeded queries, judged by DuckDB: for their answers, and for the rows that each call may see.

PYTHONPATH=test/python .cache/venv/bin/python -m generated_queries --count 10000
"""
