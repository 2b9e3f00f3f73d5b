"""What each figure must reach and what it aims for."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Goal:
    must: float | None
    target: float | None
    at_most: bool = False

    def verdict(self, value: float | None) -> str:
        if value is None:
            return "not measured"
        if self.must is not None and not self._reaches(value, self.must):
            return "**misses must**"
        if self.target is None:
            return "meets must"
        if self._reaches(value, self.target):
            return "meets target"
        return "misses target" if self.must is None else "meets must"

    def judge(self, value: float | None) -> tuple[str, str, str]:
        """Both bounds as text, and the verdict."""
        sign = "≤" if self.at_most else "≥"
        must, target = ("" if limit is None else f"{sign} {limit:g}" for limit in (self.must, self.target))
        return must, target, self.verdict(value)

    def _reaches(self, value: float, limit: float) -> bool:
        return value <= limit if self.at_most else value >= limit


GOALS = {
    "flowerpot: failed checks": Goal(0, None, at_most=True),
    "flowerpot, draft: failed checks": Goal(None, 0, at_most=True),
    "helmet, GLB: PSNR in Cycles": Goal(35, 40),
    "helmet, GLB: validator's errors": Goal(0, None, at_most=True),
    "helmet, USDZ: PSNR in Cycles": Goal(30, 35),
    "helmet, USDZ: validator's errors": Goal(0, None, at_most=True),
    "helmet, compressed GLB: MB": Goal(10, None, at_most=True),
    "helmet, page: PSNR": Goal(30, 36),
    "helmet, page: MB": Goal(25, 10, at_most=True),
    "helmet, standing: tilt, degrees": Goal(1, 0.2, at_most=True),
    "helmet, markers: error of size, %": Goal(1, 0.2, at_most=True),
    "helmet, STL: holes and extra pieces": Goal(0, None, at_most=True),
    "helmet, relit: PSNR": Goal(28, 31),
    "helmet, relit: detail": Goal(0.70, 0.85),
    "helmet, albedo: PSNR": Goal(25.5, 29),
    "helmet, albedo: detail": Goal(0.60, 0.80),
    "helmet, surface: normals, degrees": Goal(10, 7, at_most=True),
    "helmet, surface: distance, pixels": Goal(0.8, 0.4, at_most=True),
    "helmet, unscaled: dB below relit": Goal(None, 1, at_most=True),
    "brass, head: metallic": Goal(0.75, 0.95),
    "brass, blue ring: metallic": Goal(0.15, 0.02, at_most=True),
    "skull: metallic": Goal(0.05, 0.01, at_most=True),
    "hound: metallic": Goal(0.05, 0.01, at_most=True),
    "skull: PSNR": Goal(27, 30),
    "skull: detail": Goal(0.60, 0.80),
    "axe: PSNR": Goal(27, 30),
    "axe: detail": Goal(0.45, 0.75),
    "hound: PSNR": Goal(22, 25),
    "hound: detail": Goal(0.45, 0.70),
    "cape-large: PSNR": Goal(22, 25),
    "cape-large: detail": Goal(0.65, 0.85),
    "blowtorch: PSNR": Goal(25, 28),
    "blowtorch: detail": Goal(0.42, 0.65),
    "blowtorch, fit-light: dB over the scorer's": Goal(0, 1),
    "cow, relit: nrtf over it, dB": Goal(None, 1.4),
    "cow, new views: nrtf over it, dB": Goal(None, 5.2),
    "real captures: field over pbr, dB": Goal(0.5, 1.5),
    "cow, brass and duck, relit: mean PSNR": Goal(31.6, 35),
    "cow, brass and duck, relit: worst PSNR": Goal(28.0, 32),
    "helmet: minutes": Goal(20, 8, at_most=True),
    "helmet: GB": Goal(6, 3, at_most=True),
    "skull: minutes": Goal(20, 8, at_most=True),
    "skull: GB": Goal(6, 3, at_most=True),
    "helmet, draft: minutes": Goal(5, 2, at_most=True),
    "helmet, draft, surface: distance, pixels": Goal(1.3, None, at_most=True),
    "skull, draft: minutes": Goal(5, 2, at_most=True),
    "skull: two cores over one": Goal(1.75, 1.9),
    "cow: two cores over one": Goal(1.75, 1.9),
    "skull: time over the untuned fit": Goal(0.75, 0.4, at_most=True),
    "cow: time over the first release": Goal(1, 0.4, at_most=True),
    "posing and masking: time over the first release": Goal(0.6, 0.3, at_most=True),
    "`--point` again, over the first import": Goal(0.2, 0.05, at_most=True),
    "ten times the photos: times as long": Goal(None, 2, at_most=True),
    "ten times the photos: GB": Goal(8, None, at_most=True),
    "high, 4,096 pixels across: GB": Goal(8, None, at_most=True),
}
