from surefilter.plugin import Array, FilterStructure, Problem, filter_matrix, table
from surefilter_hiv_aem._visits.plant import CAVEAT, Visits
from surefilter_hiv_aem._visits.runtime import VisitRuntime

NO_LIMIT = (
    "The plant has no detection_limit, so a number that stands for an undetectable load is taken as a reading, "
    "and its band may be false. If the table has such numbers, set detection_limit at or above them."
)


@table("hiv_aem.band")
class Band(FilterStructure):
    """ratio = [r0, r1] holds x2 / x3. A measured load y gives the estimate sqrt(r0 r1) y, and a band around it."""

    plants = (Visits,)

    ratio: Array = filter_matrix(1, 2)

    @property
    def ends(self) -> tuple[float, float]:
        """r0 and r1."""
        r0, r1 = self.ratio[0].tolist()
        return r0, r1

    def runtime(self, problem: Problem) -> VisitRuntime:
        notes = [CAVEAT]
        if not problem.plant.detection_limit:
            notes.append(NO_LIMIT)
        return VisitRuntime(
            plant=problem.plant,
            ratio=self.ends,
            measurements=2,
            time_unit="d",
            rounding_covered=True,
            notes=notes,
            quantity="infected cells",
            log_scale=True,
            caption=CAVEAT,
        )
