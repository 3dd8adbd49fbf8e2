# A fall counts only if it exceeds the rounding at the point that it leads to. Far along a flat ray g and h are huge,
# and their difference is noise that would otherwise pass for descent.

from libc.float cimport DBL_EPSILON

from dcx._core.judge.scales cimport Scales
from dcx._core.objectives.objective cimport BOUNDED, UNCACHED, move_to, noise, step_along
from dcx._core.runtime.vectors cimport copy, largest_magnitude


cdef inline double added_noise(Scales scales, double magnitude, double magnitude_before) noexcept nogil:
    # What a move adds to noise(). That bound is generous enough for terms that merely double.
    return 16 * DBL_EPSILON * scales.row_margin * max(magnitude - 2 * magnitude_before, 0.0)


cdef inline double visit(Scales scales, const double* z, double* magnitude) noexcept nogil:
    # phi(z), and the magnitude there. The objective's point stays, but it must be aimed again.
    cdef double value, f = scales.objective.f
    if scales.objective.features & UNCACHED:
        scales.context.nfev += 1
        value = scales.objective.value(z)
        magnitude[0] = scales.objective.value_magnitude
        return value
    # Only a move measures the cancellation inside the terms.
    copy(scales.objective.n, scales.objective.x, scales.kept)
    value = move_to(scales.objective, z)
    magnitude[0] = scales.objective.magnitude
    scales.objective.drifted = move_to(scales.objective, scales.kept) != f
    scales.objective.f = f
    return value


cdef inline double certain_change(Scales scales, double t, double change) noexcept nogil:
    # The `change` just found for a step t along the objective's line, raised by the rounding that the step adds.
    if not change < 0 or scales.objective.features & BOUNDED:
        return change
    cdef double distance = t * largest_magnitude(scales.objective.line.size, scales.objective.line.values)
    if not scales.feasible.is_box:  # the direction keeps to its rows only to rounding, and gains by what it leaks
        change += scales.row_margin * noise(scales.objective) * distance / max(scales.size, distance)
    if scales.objective.features & UNCACHED and t == scales.objective.trial_step:
        return change + added_noise(scales, scales.objective.trial_magnitude, scales.objective.magnitude)
    if distance <= scales.safe_step or change >= 0:
        return change
    # No term grows faster than a square, but for those whose own change then shows it.
    cdef double growth = 1 + distance / scales.size, magnitude
    if -change > 16 * scales.row_margin * growth * growth * noise(scales.objective):
        return change
    copy(scales.objective.n, scales.objective.x, scales.objective.trial)
    step_along(scales.objective, t, scales.objective.trial)
    visit(scales, scales.objective.trial, &magnitude)
    scales.objective.aim(&scales.objective.line)
    change += added_noise(scales, magnitude, scales.objective.magnitude)
    if change < 0:
        scales.safe_step = distance
    return change
