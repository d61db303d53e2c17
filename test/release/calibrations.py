"""Calibration files of every kind that a release read, and what is made of them.

That is what the release made of them, unless it lost the principal point or the coefficients.
This imports nothing of ours, so that a release's own code can be run on it.
"""

import json

K = [50.0, 0, 32, 0, 51, 24, 0, 0, 1]
P = [40.0, 0, 31, -4, 0, 40, 25, 0, 0, 0, 1, 0]
D, ZEROS = [-0.2, 0.1, 0.001, 0.002, 0.0], [0.0] * 4
BARE = f"image_width: 64\nimage_height: 48\ncamera_matrix: {K}\n"
LENS = f"{BARE}distortion_coefficients: {D}\n"
OWN_P = f"projection_matrix: {P}\n"


def by_columns(matrix):
    return [
        value for column in range(len(matrix) // 3) for value in matrix[column :: len(matrix) // 3]
    ]


#: The text, its coefficients, and the words of today's warning, if one is due.
FIRST = {
    **{
        f"{name} with {kind} and a P": (
            f"{BARE}distortion_model: {name}\ndistortion_coefficients: {d}\n{OWN_P}",
            d,
            "",
        )
        for name in ("omni", "ds", "eucm", "fov")
        for kind, d in (("zeros", ZEROS), ("terms", D))
    },
    "omni, no coefficients, a P": (f"{BARE}distortion_model: omni\n{OWN_P}", [], ""),
    "an omni camera_model, a P": (f"{LENS}camera_model: omni\nxi: 1.7\n{OWN_P}", D, ""),
    "a model that we lack, no P": (f"{LENS}distortion_model: fov\n", D, "'fov' is none of"),
    "a name twice": (f"camera_name: a\n{LENS}camera_name: b\n", D, ""),
    "a key twice": (f"{BARE}distortion_coefficients: [1]\n{LENS}", D, "is given twice"),
    "an unknown key twice": (f"rms: 1\n{LENS}rms: 2\n", D, "rms is given twice"),
    "four large terms": (f"{BARE}distortion_coefficients: {[0.1] * 4}", [0.1] * 4, "a fisheye's"),
    "thin-prism terms": (f"{BARE}distortion_coefficients: {[0.1] * 12}", [0.1] * 12, "thin-prism"),
    "a sensor's maker": (f"{LENS}model: OmniVision OV9281\n", D, ""),
    "a product as the model": (f"{BARE}camera_model: Logitech C920\n", [], "Logitech"),
    "a product that sounds like a projection": (f"{LENS}model: oCam-1MGN\n{OWN_P}", D, "oCam"),
    "a fisheye by name": (f"{LENS}distortion_model: plumb_bob\nfisheye: 1\n", D, "a fisheye"),
    "an older lens beside it": (f"{LENS}dist: [0.3, 0, 0, 0, 0]\nk1: 0.3\n", D, "disagree"),
    "keys of one letter": (f"{LENS}r: 5\np: high\n", D, "r must hold"),
    "a key near one of ours": (f"{LENS}projection_matrix_old: {P}\n", D, "is it projection_"),
    "binning in words": (f"{LENS}binning: none\n", D, "binning must be"),
    "a note on Kalibr's camera": (f"{LENS}cam0: front\n", D, "expected keys"),
    "named numbers beside it": (f"{LENS}fx: 50\nfy: 51\n", D, ""),
    "a transposed K": (LENS.replace(str(K), str(by_columns(K))), D, "column by column"),
    "all by columns": (
        f"{LENS.replace(str(K), str(by_columns(K)))}projection_matrix: {by_columns(P)}\n",
        D,
        "so are projection_matrix",
    ),
    "a wrong last row": (LENS.replace(str(K), str([*K[:6], 32, 24, 1])), D, "to end in 0 0 1"),
    "a misspelt key": (f"{BARE}distorsion_coeficients: {D}\n", D, "taken for the plumb_bob"),
    "a key in another language": (f"{BARE}verzeichnung: {D}\n", D, "verzeichnung is taken for"),
    "four terms under OpenCV's key": (f"{BARE}D: {D[:4]}\n", D[:4], "taken for the plumb_bob"),
    "a key for each term": (f"{BARE}p2: 0.002\np1: 0.001\nk2: 0.1\nk1: -0.2\n", D, "is taken for"),
    "a fisheye's terms": (
        f"{BARE}distortion_model: equidistant\nlens: {{k1: 0.1, k2: 0, k3: 0.2, k4: 0.3}}\n",
        [0.1, 0, 0.2, 0.3],
        "taken for the equidistant",
    ),
    "MATLAB's keys": (
        f"{BARE}RadialDistortion: {D[:2]}\nTangentialDistortion: {D[2:4]}\n",
        D,
        "is taken for",
    ),
    "a list that is no lens": (f"{BARE}orientation: [0, 0, 0.6, 0.8]\n", [], "by nothing else"),
    "terms that we lack, a P": (f"{BARE}xi: 1.7\n{OWN_P}", [1.7], "only rectified images"),
    "OpenCV's header": (f"%YAML:1.0\n{LENS}", D, ""),
}

_SENSOR = {"intrinsics": [50, 51, 32, 24], "resolution": [64, 48]}
_SENSOR |= {"distortion_model": "radtan", "distortion_coeffs": D[:4]}
_XML = "".join(
    f"<{key}><data>{' '.join(map(str, data))}</data></{key}>"
    for key, data in (("K", K), ("D", D), ("image_size", [64, 48]))
)
_OST = "[image]\nwidth\n64\nheight\n48\n[c]\ncamera matrix\n{}\ndistortion\n{}\n"
_OST += "rectification\n1 0 0 0 1 0 0 0 1\nprojection\n{}\n"
SECOND = {
    "ost.txt": (_OST.format(*(" ".join(map(str, each)) for each in (K, D, P))), D, ""),
    "an echo": (f"header: {{}}\nheight: 48\nwidth: 64\nd: {D}\nk: {K}\np: {P}\n---\n", D, ""),
    "OpenCV's XML": (f"<opencv_storage>{_XML}</opencv_storage>", D, ""),
    "JSON": (json.dumps({"mtx": K, "dist": [D], "image_size": [64, 48], "fx": 50}), D, ""),
    "a pair": (json.dumps({"M1": K, "M2": K, "D1": D, "D2": D, "image_size": [64, 48]}), D, ""),
    "a section each, and a note of fx": (
        json.dumps({"left": {"K": K, "D": D}, "right": {"K": K}, "image_size": [64, 48], "fx": 40}),
        D,
        "",
    ),
    "a camchain without poses": (json.dumps({"cam0": _SENSOR, "cam1": _SENSOR}), D, ""),
    "sensor.yaml with a foreign pose": (json.dumps(_SENSOR | {"T_B_C": [0] * 15 + [1]}), D, ""),
}
