"""The worked examples of docs/examples.md, written against the public interface."""
