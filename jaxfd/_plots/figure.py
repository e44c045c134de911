"""A figure that shows itself in a notebook, though pyplot does not own it."""

import io

from matplotlib.figure import Figure


class Picture(Figure):
    def _repr_png_(self) -> bytes:
        self.savefig(png := io.BytesIO(), format="png", metadata={"Software": None})
        return png.getvalue()
