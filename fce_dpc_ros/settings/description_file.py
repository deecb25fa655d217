"""Reads the file that `robot_description` names."""

from pathlib import Path

from ..errors import DescriptionError

MOST_BYTES = 16 * 2**20
_UTF_16_MARKS = (b"\xff\xfe", b"\xfe\xff")


def description_text(given: str) -> str:
    """`given` is a URDF's text, or the path of its file. Raises `DescriptionError`."""
    if "<" in given:
        return given.lstrip("\ufeff")
    try:
        path = Path(given).expanduser()
        if not path.is_file():
            raise DescriptionError(f"there is no file {given}")
        if path.stat().st_size > MOST_BYTES:
            raise DescriptionError(f"{given} is too large for a URDF")
        data = path.read_bytes()
    except (OSError, RuntimeError) as error:  # The second is for an unknown ~user.
        raise DescriptionError(f"{given} cannot be read ({error})") from error
    text = data.decode("utf-16" if data[:2] in _UTF_16_MARKS else "utf-8-sig", errors="replace")
    if "<" not in text:
        raise DescriptionError(f"{given} is not XML")
    return text
