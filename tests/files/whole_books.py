"""Books small enough to come in one part."""

from jaxfd._files.books.read import read_in_parts


def read_book(source, **options):
    ((book, _),) = read_in_parts(source, **options)
    return book
