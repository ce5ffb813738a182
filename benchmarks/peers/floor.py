"""The least that any tool must do: read every input byte, and write as many as the output has."""

import sys
from pathlib import Path


def main(scene, output, size):
    buffer = bytearray(2**22)
    for path in Path(scene).rglob("*.tif"):
        with path.open("rb", buffering=0) as file:
            while file.readinto(buffer):
                pass
    with open(output, "wb") as file:
        for start in range(0, int(size), len(buffer)):
            file.write(memoryview(buffer)[: int(size) - start])


if __name__ == "__main__":
    main(*sys.argv[1:])
