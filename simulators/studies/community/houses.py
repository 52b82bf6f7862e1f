"""The 30 houses: the paper's Table A.5, and the constructions of each type per square metre.

The constructions are each type's means over the authors' models (github.com/Eramismus/CommunityDRSims).
"""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Construction:
    """A two-element zone of VDI 6007: each wall is one capacity behind a resistance."""

    name: str
    outer_j_m2k: float
    outer_inside_m2k_w: float
    outer_outside_m2k_w: float
    outer_convection_w_m2k: float
    inner_j_m2k: float
    inner_m2k_w: float
    compressor_kw: float


DETACHED = Construction("detached", 100_600, 0.150, 2.14, 3.51, 54_600, 0.104, 4.5)
SEMI_DETACHED = Construction("semi_detached", 99_900, 0.151, 2.14, 3.52, 59_700, 0.0975, 3.0)
TERRACE = Construction("terrace", 90_000, 0.166, 2.89, 3.62, 67_800, 0.0881, 3.0)

CONVECTION_W_M2K = 3.0
RADIATION_W_M2K = 5.96
WALL_FILM_W_M2K = 21.4
WINDOW_FILM_W_M2K = 11.4
WINDOW_M2K_W = 0.2
SOLAR_TRANSMITTANCE = 0.84
AIR_J_M3K = 1.2 * 1005

NOMINAL_COP = 2.5
NOMINAL_CARNOT = (273.15 + 30) / (30 - 5)  # condensing at 30 °C, evaporating at 5 °C
RADIATOR_EXPONENT = 1.24
RADIATOR_RATED_K = 30.0  # 55/45/20 °C
RADIANT_SHARE = 0.35
RADIATOR_J_K_PER_W = 5.8e-6 * 995.6 * 4184 + 0.0263 * 500  # water and steel for each rated watt


@dataclass(frozen=True, slots=True)
class House:
    construction: Construction
    floor_m2: float
    window_m2: float
    outer_m2: float
    inner_m2: float
    volume_m3: float
    orientation_deg: float

    @property
    def radiator_w(self) -> float:
        return 1000 * NOMINAL_COP * self.construction.compressor_kw

    @property
    def capacities_j_k(self) -> tuple[float, float, float]:
        """Of the air, the outer walls and the inner walls."""
        return (
            AIR_J_M3K * self.volume_m3,
            self.construction.outer_j_m2k * self.outer_m2,
            self.construction.inner_j_m2k * self.inner_m2,
        )


HOUSES = (
    House(DETACHED, 91.9, 13.7, 226.7, 120.7, 229.8, 310.8),
    House(DETACHED, 109.0, 13.5, 214.8, 120.0, 272.5, 268.3),
    House(DETACHED, 101.8, 12.8, 228.2, 126.0, 254.5, 330.9),
    House(DETACHED, 101.9, 13.8, 214.4, 133.0, 254.6, 193.4),
    House(DETACHED, 103.5, 13.5, 217.0, 129.2, 258.9, 287.1),
    House(DETACHED, 94.8, 13.6, 210.8, 125.4, 237.1, 246.6),
    House(DETACHED, 104.7, 12.3, 205.9, 131.5, 261.9, 358.1),
    House(DETACHED, 104.7, 12.2, 227.1, 117.0, 261.7, 230.4),
    House(DETACHED, 96.1, 13.6, 198.0, 132.0, 240.2, 253.6),
    House(DETACHED, 90.4, 12.7, 201.9, 126.4, 226.0, 198.1),
    House(SEMI_DETACHED, 82.8, 10.2, 131.9, 119.9, 194.7, 214.4),
    House(SEMI_DETACHED, 77.3, 10.3, 144.1, 130.9, 181.6, 250.9),
    House(SEMI_DETACHED, 83.2, 10.5, 138.6, 125.3, 195.5, 193.2),
    House(SEMI_DETACHED, 87.4, 10.0, 141.6, 126.1, 205.5, 256.1),
    House(SEMI_DETACHED, 92.9, 10.0, 142.6, 129.1, 218.2, 293.1),
    House(SEMI_DETACHED, 83.9, 9.9, 140.2, 133.7, 197.1, 197.2),
    House(SEMI_DETACHED, 92.0, 9.9, 145.0, 131.4, 216.1, 249.8),
    House(SEMI_DETACHED, 86.4, 10.6, 141.9, 124.7, 203.1, 255.8),
    House(SEMI_DETACHED, 83.1, 10.1, 147.0, 125.3, 195.2, 329.0),
    House(SEMI_DETACHED, 88.2, 10.0, 140.9, 133.7, 207.4, 297.7),
    House(SEMI_DETACHED, 93.5, 10.0, 147.0, 134.3, 219.7, 206.9),
    House(SEMI_DETACHED, 92.9, 10.1, 142.2, 124.1, 218.2, 180.4),
    House(TERRACE, 82.8, 10.3, 93.7, 189.3, 190.3, 324.6),
    House(TERRACE, 78.4, 10.6, 88.2, 190.8, 180.3, 277.0),
    House(TERRACE, 82.4, 10.5, 85.6, 186.6, 189.6, 200.7),
    House(TERRACE, 70.0, 9.8, 86.2, 175.1, 161.1, 214.2),
    House(TERRACE, 78.3, 9.7, 94.4, 178.4, 180.0, 295.5),
    House(TERRACE, 79.4, 9.7, 89.0, 174.5, 182.5, 282.2),
    House(TERRACE, 81.5, 9.8, 80.5, 170.6, 187.4, 269.9),
    House(TERRACE, 78.7, 9.8, 85.5, 174.8, 181.0, 255.3),
)
