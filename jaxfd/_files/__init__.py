"""The file layer: tables in, tables out. Nothing is imported here, to keep polars unloaded."""
