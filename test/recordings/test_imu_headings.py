"""A table's heading is followed, or refused by name. It is never ignored."""

import numpy as np
import pytest

from ffd_ros.recordings.imu.table import read_imu_table

RNG = np.random.default_rng(0)
ROWS = np.column_stack(
    [np.arange(50) / 100, RNG.normal(0, 0.2, (50, 3)), RNG.normal((1, 2, 9.5), 0.2, (50, 3))]
)
SOURCE = dict(zip("tpqrxyz?", [*ROWS.T, np.full(50, 20.0)], strict=True))


def table(tmp_path, heading, order):
    """`order` has t for the time, pqr for the rates, xyz for the accelerations, ? for others."""
    columns = np.column_stack([SOURCE[letter] for letter in order])
    np.savetxt(tmp_path / "imu.csv", columns, delimiter=",", header=heading, comments="")
    return tmp_path / "imu.csv"


def axes(*forms):
    return ",".join(
        form.replace("*", axis).replace("@", axis.upper()) for form in forms for axis in "xyz"
    )


READ = [
    *(
        (f"time,{axes(accel, gyro)}", "txyzpqr")
        for accel, gyro in [
            ("a_*", "alpha_*"),
            ("*acc", "*gyro"),
            ("acc_*_mps2", "gyro_*_radps"),
            ("Acceleration@", "RotationRate@"),
            ("@ Accel (m/s^2)", "@ Rate (rad/s)"),
            ("linear_acceleration.*", "angular_velocity.*"),
            ("ACC@", "GYR@"),
            ("acc[*]", "gyr[*]"),
            ("f_*", "omega_*"),
            ("Beschleunigung @", "w*"),
            ("acc_bias_corrected_*", "gyro_bias_corrected_*"),
            ("a*", "vel_rot_*"),
            ("a*", "vel_ang_*"),
        ]
    ),
    ("t,ax,ay,az,p,q,r", "txyzpqr"),
    ("t,ax,ay,az,r,q,p", "txyzrqp"),
    ("t,a1,a2,a3,w1,w2,w3", "txyzpqr"),
    ("t,accel[0],accel[1],accel[2],gyro[0],gyro[1],gyro[2]", "txyzpqr"),
    ("t,ax,ay,az,yaw_rate,pitch_rate,roll_rate", "txyzrqp"),
    ("ax,gx,ay,gy,az,gz,seconds", "xpyqzrt"),
    (f"{axes('a*', 'turn_*')},time_unix", "xyzpqrt"),
    (f"index,time,{axes('*mag', '*acc', 'acc_bias_*', '*gyro')},accuracy", "?t???xyz???pqr?"),
    (f"t,{axes('rate_*', 'acc_*_raw', 'gyro_*', 'acc_*')}", "t??????pqrxyz"),
    (f"t,{axes('a*', 'g*')}\ns,m/s2,m/s2,m/s2,rad/s,rad/s,rad/s", "txyzpqr"),
    (f"timestamp,{axes('omega_*', 'alpha_*')}", "tpqrxyz"),
    # Names that say nothing, over EuRoC's order.
    (f"Zeit,{axes('Drehung @', 'Beschleunigung @')}", "tpqrxyz"),
    ("a,b,c,d,e,f,g", "tpqrxyz"),
    ("V1,V2,V3,V4,V5,V6,V7", "tpqrxyz"),
    ("t,x,y,z,x,y,z", "tpqrxyz"),
    ("t,roll,pitch,yaw,ax,ay,az", "tpqrxyz"),
    ("", "tpqrxyz"),
]


@pytest.mark.parametrize(("heading", "order"), READ)
def test_headings_that_are_followed(tmp_path, heading, order):
    found = read_imu_table(table(tmp_path, heading, order))
    np.testing.assert_array_equal(found.rows, ROWS)
    assert not found.warnings


@pytest.mark.parametrize(
    ("heading", "order", "words"),
    [
        (f"Zeit,{axes('Beschleunigung @', 'Drehung @')}", "txyzpqr", "heading 'Zeit,Besch"),
        ("a,b,c,d,e,f,g", "txyzpqr", "are not understood"),
        ("", "txyzpqr", "the accelerations before the rates"),
        (f"t,{axes('mag_*', 'acc_*')}", "t???xyz", "does not name"),
        ("t,ax,ay,az,roll,pitch,yaw", "txyz???", "does not name"),
        ("t,ax,ay,az,vx,vy,vz", "txyz???", "does not name"),
        (f"t,{axes('acc1_*', 'acc2_*')}", "txyzxyz", "does not name"),
        (f"t,{axes('acc_*', 'foo_*', 'bar_*')}", "txyzpqr???", "10 columns"),
    ],
)
def test_headings_that_are_refused(tmp_path, heading, order, words):
    with pytest.raises(ValueError, match=f"imu.csv.*{words}.*name them in a heading"):
        read_imu_table(table(tmp_path, heading, order))
