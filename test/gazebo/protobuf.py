"""Just enough of the protobuf wire format for Gazebo's messages, with fields given by number."""

import struct
from collections import defaultdict
from typing import Any

VARINT, DOUBLE, BYTES, FLOAT = 0, 1, 2, 5


def encode(fields: dict[int, Any]) -> bytes:
    """Encode floats as doubles, non-negative ints as varints, and dicts as nested messages."""
    data = b""
    for number, value in fields.items():
        if isinstance(value, float):
            wire_type, body = DOUBLE, struct.pack("<d", value)
        elif isinstance(value, int):
            wire_type, body = VARINT, _varint(value)
        else:
            if isinstance(value, dict):
                value = encode(value)
            elif isinstance(value, str):
                value = value.encode()
            wire_type, body = BYTES, _varint(len(value)) + value
        data += _varint(number << 3 | wire_type) + body
    return data


def decode(data: bytes) -> dict[int, list[Any]]:
    """Return the values of each field. Strings and nested messages stay as bytes."""
    fields = defaultdict(list)
    offset = 0
    while offset < len(data):
        key, offset = _read_varint(data, offset)
        number, wire_type = divmod(key, 8)
        if wire_type == VARINT:
            value, offset = _read_varint(data, offset)
        elif wire_type == BYTES:
            size, offset = _read_varint(data, offset)
            value, offset = data[offset : offset + size], offset + size
        elif wire_type in (DOUBLE, FLOAT):
            layout = "<d" if wire_type == DOUBLE else "<f"
            (value,) = struct.unpack_from(layout, data, offset)
            offset += struct.calcsize(layout)
        else:
            raise ValueError(f"field {number} has the unknown wire type {wire_type}")
        fields[number].append(value)
    return fields


def unpack(data: bytes, *numbers: int) -> list[Any]:
    """Return the one value of each of the given fields."""
    fields = decode(data)
    return [fields[number][0] for number in numbers]


def _varint(value: int) -> bytes:
    data = bytearray()
    while value >= 0x80:
        data.append(value & 0x7F | 0x80)
        value >>= 7
    data.append(value)
    return bytes(data)


def _read_varint(data: bytes, offset: int) -> tuple[int, int]:
    value = shift = 0
    while True:
        byte = data[offset]
        offset += 1
        value |= (byte & 0x7F) << shift
        if byte < 0x80:
            return value, offset
        shift += 7
