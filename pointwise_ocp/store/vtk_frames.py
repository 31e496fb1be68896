"""VTK files that differ only in the state. Each must hold the mesh, which is therefore packed once, and tightly."""

import base64
import zlib
from pathlib import Path

import numpy as np

from .folder import atomically

# VTK's numbers for Lagrange cells, by their dimension.
_CELL_TYPES = {2: 69, 3: 71}
_TYPE_NAMES = {"f": "Float", "i": "Int", "u": "UInt"}
_BLOCK_BYTES = 1 << 20


class FrameWriter:
    def __init__(self, points: np.ndarray, cells: np.ndarray, regions: np.ndarray) -> None:
        (count, nodes), dimension = cells.shape, points.shape[1]
        self._head = (
            '<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="0.1" byte_order="LittleEndian" '
            'header_type="UInt64" compressor="vtkZLibDataCompressor">\n<UnstructuredGrid>\n'
            f'<Piece NumberOfPoints="{len(points)}" NumberOfCells="{count}">\n'
            f"<Points>{_array('Points', np.pad(points, ((0, 0), (0, 3 - dimension))))}</Points>\n<Cells>"
            f"{_array('connectivity', cells.ravel().astype(np.int32))}"
            f"{_array('offsets', nodes * np.arange(1, count + 1))}"
            f"{_array('types', np.full(count, _CELL_TYPES[dimension], np.uint8))}</Cells>\n"
            f"<CellData>{_array('region', regions)}</CellData>\n"
        )

    def write(self, path: Path, state: np.ndarray) -> None:
        own = f'<PointData Scalars="state">{_array("state", state)}</PointData>\n'
        with atomically(path) as draft:
            draft.write_text(f"{self._head}{own}</Piece>\n</UnstructuredGrid>\n</VTKFile>\n", encoding="ascii")


def _array(name: str, values: np.ndarray) -> str:
    data = values.astype(values.dtype.newbyteorder("<")).tobytes()
    blocks = [zlib.compress(data[start : start + _BLOCK_BYTES], 1) for start in range(0, len(data), _BLOCK_BYTES)]
    sizes = np.array([len(blocks), _BLOCK_BYTES, (len(data) - 1) % _BLOCK_BYTES + 1, *map(len, blocks)], "<u8")
    text = (base64.b64encode(sizes.tobytes()) + base64.b64encode(b"".join(blocks))).decode()
    kind = f"{_TYPE_NAMES[values.dtype.kind]}{8 * values.itemsize}"
    width = f' NumberOfComponents="{values.shape[1]}"' if values.ndim > 1 else ""
    return f'<DataArray type="{kind}" Name="{name}"{width} format="binary">{text}</DataArray>'
