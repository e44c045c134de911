"""Keeping the rest of a command's compiled code, such as a fit's, between runs."""

import os

import jax

from jaxfd._runtime import cache_folder


def keep_compiled_code() -> None:
    """This changes a global setting of JAX, which only a program of our own may do."""
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ and (
        folder := cache_folder.private("programs")
    ):
        cache_folder.trim(folder)
        jax.config.update("jax_compilation_cache_dir", str(folder))
