"""What chains of formats 1 and 2 have not stored, by the rules of their time. Never edit these."""

from sbqmc_mpi.physics.frames import Frame
from sbqmc_mpi.sampling.sampler import Sampler

RAW_BLOCKS = (
    *("squares", "links", "far", "xy.harmonics", "energies", "z.harmonics", "near"),
    *("polarisation", "folded_field", "bonds", "bath_vertices", "transverse_flips", "order"),
    *("heat", "bath", "photons", "winding", "all_uniform", "all_staggered", "bare_path"),
    *("uniform_fourth", "staggered_fourth", "chiral"),
    *(
        f"{axis}.{name}"
        for axis in "xyz"
        for name in ("local", "collective", "sums", "lags", "separations")
    ),
    *("x.dense", "y.dense", "z.dense"),
)


def old_raw_widths(present: dict[str, int]) -> dict[str, int]:
    return {name: present[name] for name in RAW_BLOCKS if name in present}


def old_basis(sampler: Sampler) -> str:
    frames = sorted(sampler.frames(sampler.frame.model), key=lambda frame: frame.axes)
    return (min(frames, key=_old_rank) if sampler.name == "directed-loops" else frames[0]).basis


def _old_rank(frame: Frame) -> tuple[bool, bool, bool, bool, int]:
    model, (x, y, z) = frame.model, frame.axes
    along_x, along_z = model.couplings[x].strength, model.couplings[z].strength
    bounces = along_z > along_x or any(abs(model.exchange(z)) > abs(model.exchange(x)))
    stronger = int(along_z > along_x) - int(along_z < along_x)
    return not frame.has_stiffness, bounces, frame.h_x != 0, not model.alike(x, y), stronger
