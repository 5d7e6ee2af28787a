"""The whole default synchronisation study, beside the time that DPsim needs for one Z of it."""

import tempfile

from harness import Figure, best_of, peak_megabytes, peer, show

import tieline

STEPS_OF_ONE_Z = 13 * 13 * 36 * 2000  # closings of 0.1 s at 50 us


def measure() -> list[Figure]:
    one_z = STEPS_OF_ONE_Z * peer("time_dpsim.py", "smib", "--repeat", 3) * 1e-6
    with tempfile.TemporaryDirectory() as folder:
        whole = best_of(lambda: tieline.sync("island", out=folder, workers=1), rounds=2)
        megabytes = peak_megabytes(f"import tieline; tieline.sync('island', out={folder!r})")
    return [
        Figure(
            "sync island with its report, over DPsim's time for one Z",
            whole / one_z,
            "< 0.5",
            f"{whole:.1f} s of one core against {one_z:.1f} s",
        ),
        Figure("sync island: peak memory in MB", megabytes, "< 1000"),
    ]


if __name__ == "__main__":
    show(measure())
