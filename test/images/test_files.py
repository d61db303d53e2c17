import io
import struct
import zlib

import cv2
import numpy as np
import pytest
from PIL import Image

from ffd_ros.images.compressed import decode_compressed
from ffd_ros.images.files import read_image, write_image
from ffd_ros.recordings import open_source

NOISE = np.random.default_rng(0).integers(0, 256, (48, 64), np.uint8)


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "WEBP", "TIFF", "TIFF big-endian"])
def test_no_orientation_tag_turns_a_picture(kind):
    picture = Image.fromarray(NOISE)
    if "big" in kind:
        picture = Image.frombytes("I;16B", picture.size, NOISE.astype(">u2").tobytes())

    def tagged(orientation):
        file, exif = io.BytesIO(), Image.Exif()
        exif[274] = orientation
        tags = {"tiffinfo": {274: orientation}} if "TIFF" in kind else {"exif": exif.tobytes()}
        picture.save(file, kind.split()[0], **tags)
        assert Image.open(file).getexif()[274] == orientation
        return file.getvalue()

    upright = decode_compressed(tagged(1))
    for orientation in range(2, 9):
        np.testing.assert_array_equal(decode_compressed(tagged(orientation)), upright)


@pytest.mark.parametrize("name", ["a.png", "a.dat", "a.mp4"])
@pytest.mark.parametrize(
    ("size", "words"),
    [
        ((1_000_000, 40), "500000 px in width"),
        ((40, 2_000_000), "1000000 px in height"),
        ((12_000, 12_000), "100 megapixels"),
        ((30_000, 30_000), "100 megapixels"),
    ],
)
def test_size_is_checked_before_decoding_whatever_the_name(
    tmp_path, monkeypatch, name, size, words
):
    content = bytearray(cv2.imencode(".png", NOISE)[1])
    content[16:24] = struct.pack(">II", *size)
    content[29:33] = struct.pack(">I", zlib.crc32(content[12:29]))
    (tmp_path / name).write_bytes(content)
    monkeypatch.delattr(cv2, "imdecode")
    monkeypatch.delattr(cv2, "VideoCapture")
    with pytest.raises(ValueError, match=f"{name}: .* over the limit of {words}"):
        read_image(tmp_path / name) if name == "a.png" else open_source(str(tmp_path / name))


@pytest.mark.parametrize("shape", [(2, 500_000), (1_000_000, 2)])
def test_pictures_at_the_limits_are_read(tmp_path, shape):
    write_image(tmp_path / "a.png", np.zeros(shape, np.uint8))
    assert read_image(tmp_path / "a.png").shape == shape


def test_a_jpeg_may_lack_its_end_mark_but_no_pixels():
    content = cv2.imencode(".jpg", NOISE)[1].tobytes()
    np.testing.assert_array_equal(decode_compressed(content[:-2]), decode_compressed(content))
    for length in range(len(content) // 2, len(content) - 10, 97):
        with pytest.raises(ValueError, match="cut short"):
            decode_compressed(content[:length])


@pytest.mark.parametrize(
    ("name", "words"), [("a", "suffix"), ("a.txt", "suffix"), ("a.webp", "only 16383 px a side")]
)
def test_what_cannot_be_written_leaves_no_file(tmp_path, name, words):
    with pytest.raises(ValueError, match=words):
        write_image(tmp_path / name, np.zeros((2, 20_000, 3), np.uint8))
    assert not list(tmp_path.iterdir())
