"""The worked examples of docs/schemes.md, written against the public interface."""
