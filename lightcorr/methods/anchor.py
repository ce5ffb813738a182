"""The image that the others are matched to."""

from lightcorr import notices
from lightcorr.errors import InputError, suggest
from lightcorr.fields import Field

USUAL, USUAL_YEAR = "F121999", 1999


def anchor_image(images: Field, reference: str | None, method: str) -> int:
    """The position of `reference`; by default of F121999, or else of the image nearest in time."""
    labels = [images.label(index) for index in range(len(images))]
    if reference is not None:
        if reference.upper() not in labels:
            raise InputError(
                f"{method}: the reference '{reference}' is not among the images. "
                f"{suggest(reference, labels)}"
            )
        return labels.index(reference.upper())
    if USUAL in labels:
        return labels.index(USUAL)
    distances = (abs((year or 0) - USUAL_YEAR) for year in images.years)
    _, label = min(zip(distances, labels))
    notices.note(f"{method} takes {label} as its reference, since there is no {USUAL}.")
    return labels.index(label)
