"""The start, from classical scaling, and restarts: maps grown from samples of landmarks.

Minima of the stress differ in how whole groups of objects are arranged, and in where single objects lie. A sample
shows a good arrangement at a small part of the cost, but with the luck of the draw. So each restart maps a sample of
its own, places the other objects, and is judged on all pairs. Only the best few, the finalists, are then improved by
relocating single objects.

A table that is mostly noise has no groups, and a sample says little about the rest. There the best map is also shaken.
"""

from libc.math cimport INFINITY, sqrt

from dcx._core.objectives.scaling.locator cimport PROBE_COST, Query
from dcx._core.objectives.scaling.pairs cimport padded
from dcx._core.objectives.scaling.smacof cimport BoostedSmacof
from dcx._core.runtime.context cimport parallel_for, stopped
from dcx._core.runtime.random cimport normal, random_bits, seed_stream
from dcx._core.runtime.vectors cimport copy

cdef enum:
    EASY_RESTARTS = 4  # these map their sample once; if they have not sufficed, later ones take the better of two maps
    RESTART_PROBES = 4  # the fewest that surround an object in the plane
    SPARED_PROBES = 2  # a sample is searched with this many fewer than the whole, since the finals search again
    SAMPLE_SWEEPS = 3  # enough to untangle a random map of a sample
    RESTART_STEPS = 6  # on all pairs: enough to rank the restarts
    FINAL_SWEEPS = 2  # enough to rank the finalists; the winner is settled afterwards
    RESTARTS_A_SHAKE = 3  # a shake costs about as much as this many restarts
    CHEAP_SHAKES = 80  # up to so many objects, each restart brings a shake: they cost little, and minima differ more
    FEW_OBJECTS = 200  # up to here every restart is run: they cost little, and minima differ more
    TASK = 64  # objects placed by one task
    WAVE_WORK = 100_000_000  # pairs times axes per thread between looks at the clock

# Descents end when a step gains less than this share of the stress: of a sample, and of all objects.
cdef double ROUGH = 1e-3
cdef double FINE = 2e-4

cdef double AXIS_TOLERANCE = 1e-3  # of classical scaling: a start needs the right axes, but not their digits

# The minima of a table without structure differ by little, and descents crawl, so they are compared at this tolerance.
cdef double FINEST = 3e-6

# A shake moves each coordinate by this share of a typical distance: neighbours change, and the overall order stays.
cdef double SHAKE = 0.4

# A restart whose stress is within this share of the start's has a good arrangement. Once there are as many of these as
# finalists, good arrangements are evidently easy to find, and no more restarts are run.
cdef double CONTENDS = 0.005

# Two descents that end this close have probably found the same minimum.
cdef double SAME_MAP = 5 * FINE

# A map with no more than this share of the total stress fits so well that no other arrangement is worth a look.
cdef double PERFECT = 1e-9


cdef class Seeding(Workspace):
    def __init__(self, Relocation whole not None, Landmarks landmarks not None, Py_ssize_t n_restarts,
                 Py_ssize_t n_finalists):
        cdef Py_ssize_t count = landmarks.sample.n
        cdef Py_ssize_t n_probes = max(RESTART_PROBES, whole.locator.n_probes - SPARED_PROBES)
        self.whole = whole
        self.sample = Relocation(BoostedSmacof(landmarks.sample), n_probes)
        self.whole_classical = Classical(whole.pairs, AXIS_TOLERANCE) if landmarks.paths == NULL else None
        self.sample_classical = Classical(landmarks.sample, AXIS_TOLERANCE)
        self.landmarks = landmarks
        self.locator = Locator(count, whole.pairs.dim, n_probes, whole.pairs.n_threads)
        self.n_restarts = n_restarts
        self.n_finalists = n_finalists
        self.finalists = self.doubles(n_finalists * whole.smacof.size)
        self.finalist_stress = self.doubles(n_finalists)
        self.sample_map = self.doubles(self.sample.smacof.size)
        self.sample_start = self.doubles(self.sample.smacof.size)
        self.map = self.doubles(whole.smacof.size)
        self.rows = self.doubles(whole.pairs.n_threads * 2 * padded(count))
        self.rough_rows = <float*> self.allocate(whole.pairs.n_threads * 2 * padded(count), sizeof(float))

    cdef void start(self, double* z) noexcept nogil:
        begin_search(self, z, INFINITY)
        scatter(self.whole.pairs, z)
        if self.whole_classical is None:
            run_restart(self, 2, True)
            run_finals(self, 1)
        elif not self.whole_classical.solve(z):
            return
        elif lacks_structure(self):
            settle_closely(self, z)
        else:
            run_final(self, z)

    cdef bint try_restarts(self, double* z, double f) noexcept nogil:
        cdef Py_ssize_t restart, contenders = 0
        cdef bint easy = False
        cdef bint noisy = lacks_structure(self)
        begin_search(self, z, f)
        for restart in range(self.n_restarts):
            if is_over(self) or easy:
                break
            contenders += run_restart(self, 1 if restart < EASY_RESTARTS else 2, False) < (1 + CONTENDS) * f
            easy = contenders >= self.n_finalists and self.whole.pairs.n > FEW_OBJECTS
        run_finals(self, (self.n_finalists + 1) // 2 if easy else self.n_finalists)
        if noisy:
            for _ in range(self.n_restarts // (1 if self.whole.pairs.n <= CHEAP_SHAKES else RESTARTS_A_SHAKE)):
                shake(self)
        return not is_perfect(self) and self.whole.smacof.f <= (1 + SAME_MAP) * self.least


cdef bint lacks_structure(Seeding self) noexcept nogil:
    # Lanczos' method is slow just where no directions stand out.
    return self.whole_classical is not None and self.whole_classical.n_steps > self.whole_classical.first_steps


cdef void shake(Seeding self) noexcept nogil:
    cdef Py_ssize_t i
    cdef double spread = SHAKE * self.whole.pairs.length
    for i in range(self.whole.smacof.size):
        self.map[i] = self.best[i] + spread * normal(&self.whole.pairs.context.random)
    settle_closely(self, self.map)


cdef void settle_closely(Seeding self, const double* z) noexcept nogil:
    if not is_over(self) and begin_at(self.whole.smacof, z):
        self.whole.settle(FINEST, FINAL_SWEEPS)
        keep_if_best(self)


cdef void begin_search(Seeding self, double* z, double f) noexcept nogil:
    cdef Py_ssize_t k
    self.best, self.least = z, f
    self.whole.smacof.low = self.whole.smacof.high = NULL
    for k in range(self.n_finalists):
        self.finalist_stress[k] = INFINITY


cdef void run_finals(Seeding self, Py_ssize_t count) noexcept nogil:
    # Of the best `count` finalists, the best first.
    cdef Py_ssize_t k, best = 0
    for _ in range(count):
        for k in range(self.n_finalists):
            if self.finalist_stress[k] < self.finalist_stress[best]:
                best = k
        if self.finalist_stress[best] == INFINITY or is_over(self):
            return
        self.finalist_stress[best] = INFINITY
        run_final(self, self.finalists + best * self.whole.smacof.size)


cdef void scatter(Pairs pairs, double* z) noexcept nogil:
    cdef Py_ssize_t i
    cdef double spread = pairs.length / sqrt(2 * pairs.dim) if pairs.total > 0 else 0
    for i in range(pairs.n * pairs.dim):
        z[i] = spread * normal(&pairs.context.random)


cdef inline bint is_perfect(Seeding self) noexcept nogil:
    return self.least <= max(PERFECT, FINE * self.whole.pairs.small_stress) * self.whole.pairs.total


cdef inline bint is_over(Seeding self) noexcept nogil:
    return stopped(self.whole.pairs.context) or is_perfect(self)


cdef inline bint begin_at(BoostedSmacof smacof, const double* z) noexcept nogil:
    smacof.forget()
    return smacof.jump(z, False)


cdef void keep_if_best(Seeding self) noexcept nogil:
    if self.whole.smacof.f < self.least:
        self.least = self.whole.smacof.f
        copy(self.whole.smacof.size, self.whole.smacof.x, self.best)


cdef double run_restart(Seeding self, int tries, bint from_classical) noexcept nogil:
    # Returns the stress of the restart's map.
    cdef Py_ssize_t k, worst = 0, size = self.whole.smacof.size
    if not self.whole.pairs.fit_targets(self.best, False):
        return INFINITY
    if self.whole.pairs.starts != NULL:  # for the pieces that are too small to sample
        scatter(self.whole.pairs, self.map)
    for k in range(self.landmarks.n_pieces):
        self.landmarks.draw(k)
        if not map_sample(self, tries, from_classical):
            return INFINITY
        extend(self)
    if stopped(self.whole.pairs.context) or not begin_at(self.whole.smacof, self.map):
        return INFINITY
    self.whole.smacof.run(FINE, RESTART_STEPS)
    keep_if_best(self)
    for k in range(self.n_finalists):
        if self.finalist_stress[k] > self.finalist_stress[worst]:
            worst = k
    if self.whole.smacof.f < self.finalist_stress[worst]:
        self.finalist_stress[worst] = self.whole.smacof.f
        copy(size, self.whole.smacof.x, self.finalists + worst * size)
    return self.whole.smacof.f


cdef void run_final(Seeding self, const double* z) noexcept nogil:
    if begin_at(self.whole.smacof, z):
        self.whole.settle(FINE, FINAL_SWEEPS)
        keep_if_best(self)


cdef bint map_sample(Seeding self, int tries, bint from_classical) noexcept nogil:
    # Write the best of a few maps of the sample into sample_map. False if the solve was stopped before the first.
    cdef double least = INFINITY
    cdef int attempt
    for attempt in range(tries):
        if not (from_classical and attempt == 0 and self.sample_classical.solve(self.sample_start)):
            scatter(self.sample.pairs, self.sample_start)
        if stopped(self.sample.pairs.context) or not begin_at(self.sample.smacof, self.sample_start):
            break
        self.sample.settle(ROUGH, SAMPLE_SWEEPS)
        if self.sample.smacof.f < least:
            least = self.sample.smacof.f
            copy(self.sample.smacof.size, self.sample.smacof.x, self.sample_map)
    return least < INFINITY


cdef void extend(Seeding self) noexcept nogil:
    # Write into `map` the sample's map, with every other object at its best place on it.
    cdef Py_ssize_t i, dim = self.whole.pairs.dim
    cdef Py_ssize_t n_tasks = (self.landmarks.end - self.landmarks.begin + TASK - 1) // TASK
    cdef Py_ssize_t task_work = TASK * self.sample.smacof.size * PROBE_COST * self.locator.n_probes
    cdef Py_ssize_t wave = self.whole.pairs.n_threads * (1 + WAVE_WORK // task_work)
    for i in range(self.sample.pairs.n):
        copy(dim, self.sample_map + i * dim, self.map + self.landmarks.members[i] * dim)
    self.locator.set_anchors(self.sample_map, self.whole.pairs.length)
    self.seed = random_bits(&self.whole.pairs.context.random)
    self.first_task = 0
    while self.first_task < n_tasks and not stopped(self.whole.pairs.context):
        parallel_for(min(wave, n_tasks - self.first_task), self.whole.pairs.n_threads, run_task, <void*> self)
        self.first_task += wave


cdef void run_task(void* data, Py_ssize_t task, int thread) noexcept nogil:
    place_objects(<Seeding> data, ((<Seeding> data).first_task + task) * TASK, thread)


cdef void place_objects(Seeding self, Py_ssize_t first, int thread) noexcept nogil:
    cdef Py_ssize_t i, count = self.sample.pairs.n, stride = padded(count)
    cdef double* targets = self.rows + thread * 2 * stride
    cdef double* weights = targets + stride if self.sample.pairs.weights != NULL else NULL
    cdef Query query
    first += self.landmarks.begin
    for i in self.landmarks.order[first:min(first + TASK, self.landmarks.end)]:
        if self.landmarks.rank[i] < 0:
            self.landmarks.row(i, targets, weights)
            self.locator.ask(&query, targets, weights, self.rough_rows + thread * 2 * stride)
            seed_stream(&query.random, self.seed, i)
            self.locator.search(&query, thread, self.map + i * self.whole.pairs.dim)
