"""The search for a better basin: relocations from one clustering, and recombination of several.

Budgets count operations, not seconds, so that a result does not depend on the machine's load or its threads.
"""

from libc.math cimport INFINITY, fabs
from libc.string cimport memset

from dcx._core.objectives.clustering.candidate cimport assign_all, copy_candidate, make_candidate, pass_work, put_centre
from dcx._core.objectives.clustering.relocation cimport settle, try_relocation
from dcx._core.runtime.context cimport RUNNING, parallel_for, stopped
from dcx._core.runtime.random cimport Random, random_bits, random_index, seed_stream
from dcx._core.runtime.vectors cimport copy

cdef Allowance FAST_RUN = Allowance(6, 0.125, 15, 1e6)  # about the time of one start of Lloyd's algorithm
cdef Allowance FULL_RUN = Allowance(30, 0.6, 120, 6e6)
cdef Allowance CHILD_RUN = Allowance(4, 0.25, 30, 1e6)
cdef Allowance EVOLUTION = Allowance(200, 8, 3000, 1e9)  # counts children

cdef enum:
    MAX_WORKERS = 4  # most trials that run ahead of a winner are wasted
    WINDOW = 32  # trials handed to the threads at once
    POPULATION = 12
    FRESH_CHILD = 8  # every so-manyth barren child is seeded anew, lest the population become all alike
    # Small clusters make many local minima. A small problem with them gets a short evolution at default effort too.
    SMALL_POPULATION = 6
    SMALL_CLUSTER = 64  # points
    # So do few centres, which must each take several groups: relocations rarely regroup those, and new seeds do.
    FEW_CENTRES = 16

cdef double SMALL_WORK = 5e7  # for that evolution, up to SMALL_PROBLEM points and falling with their square beyond
cdef double SMALL_PROBLEM = 500
cdef double SMALL_RUNS = 12  # and at most so many times the work of the first run
cdef double FEW_CENTRES_RUNS = 2.5  # the same for few centres, and only within what the first run was allowed
cdef double LAST_TOLERANCE = 1e-6  # lazy rounds here are cheaper than the exact steps that follow
cdef double SIGNIFICANT = 0.01  # the least gain that renews the patience, in errors of an average cluster
cdef double FIRST_TOLERANCE = 1e-3  # of the descent before the trials, in the same unit
cdef double RENEWAL = 25  # passes' work, after which the lazy labels have fallen behind and are found afresh
cdef double THREAD_WORK = 2e3  # of a pass; trials on less are over before a thread wakes
cdef double SAME_COST = 1e-10  # two members this close are the same clustering
# A trial's work is local, so beyond about so many centres a budget has fewer whole passes, down to this share.
cdef double LOCAL_CENTRES = 230
cdef double LEAST_PASSES = 0.1


cdef void run_trial(void* search, Py_ssize_t offset, int thread) noexcept nogil:
    (<Search> search).run_trial(offset, thread)


cdef inline bint is_rugged(Points points, Py_ssize_t k) noexcept nogil:
    return points.table.n < min(SMALL_CLUSTER * k, 2 * SMALL_PROBLEM)


cdef class Search(Workspace):
    def __init__(self, Context context not None, Points points not None, Seeder seeder, Py_ssize_t k, Effort effort):
        cdef int thread
        self.context, self.points, self.seeder, self.k, self.effort = context, points, seeder, k, effort
        if effort == THOROUGH:
            self.population = POPULATION
        elif effort == DEFAULT and (k <= FEW_CENTRES or is_rugged(points, k)):
            self.population = SMALL_POPULATION
        self.size = k * points.table.d
        self.most_moves = min(k, 3 + k // 6)  # at once; more rarely win together
        make_candidate(&self.best, self, points, k, k + self.most_moves)
        self.best.context, self.best.on_main_thread = <void*> context, True
        self.threads = min(context.n_threads, <int> MAX_WORKERS) if pass_work(&self.best) > THREAD_WORK else 1
        self.workers = <Worker*> self.allocate(self.threads, sizeof(Worker))
        self.outcomes = <Outcome*> self.allocate(WINDOW, sizeof(Outcome))
        for thread in range(self.threads):
            make_candidate(&self.workers[thread].candidate, self, points, k, k + self.most_moves)
            self.workers[thread].candidate.context = <void*> context
            self.workers[thread].candidate.winner = &self.winner
            self.workers[thread].scratch = self.doubles(points.table.d + k + 16)
        if self.population:
            self.members, self.member_costs = self.doubles(self.population * self.size), self.doubles(POPULATION)
            self.child, self.matched = self.doubles(self.size), <char*> self.allocate(k, 1)

    cdef bint improve(self, double* centres, const double* low, const double* high) noexcept nogil:
        # Replace the centres with the best found from them, and tell whether there was time to.
        cdef int thread
        cdef double share = min(1.0, LEAST_PASSES + LOCAL_CENTRES / self.k), small = SMALL_PROBLEM / self.points.table.n
        if stopped(self.context):
            return False
        self.best.low, self.best.high = low, high
        for thread in range(self.threads):
            self.workers[thread].candidate.low, self.workers[thread].candidate.high = low, high
        self.work = 0
        self.load(centres)
        self.relocate(FAST_RUN if self.effort == FAST else FULL_RUN, 1 if self.effort == FAST else share)
        cdef double first_run = self.work, allowed = FULL_RUN.passes * pass_work(&self.best) + FULL_RUN.work
        if self.effort != FAST and not stopped(self.context):
            settle(&self.best, LAST_TOLERANCE)
        copy(self.size, self.best.packed.centres, centres)
        if self.effort == THOROUGH:
            self.evolve(centres, EVOLUTION.passes * share * pass_work(&self.best) + EVOLUTION.work)
        elif self.population and is_rugged(self.points, self.k):
            self.evolve(centres, min(SMALL_WORK * min(small * small, 1.0), SMALL_RUNS * first_run))
        elif self.population:
            self.evolve(centres, min(allowed, FEW_CENTRES_RUNS * first_run))
        return True

    cdef void load(self, const double* centres) noexcept nogil:
        cdef Py_ssize_t j
        self.best.packed.k, self.best.work = self.k, 0
        for j in range(self.k):
            put_centre(&self.best, j, centres + j * self.points.table.d)
        self.best.cost = INFINITY
        if assign_all(&self.best):
            settle(&self.best, FIRST_TOLERANCE)
        self.work += self.best.work

    cdef void relocate(self, Allowance allowance, double share) noexcept nogil:
        # Try relocations while the allowance lasts, with this share of its passes. Threads run trials
        # ahead, and what follows the first winner is thrown away, so the result is that of one thread.
        cdef Py_ssize_t window, offset = 0
        cdef int thread
        cdef double mark = self.best.cost, renewed = self.work
        cdef double budget = self.work + allowance.passes * share * pass_work(&self.best) + allowance.work
        cdef Py_ssize_t patience = <Py_ssize_t> (allowance.failures + allowance.failures_a_centre * self.k)
        self.depth = self.most_moves
        self.seed, self.first_trial, self.failures = random_bits(&self.context.random), 0, 0
        while self.failures < patience and self.work < budget and self.best.cost > 0 and not stopped(self.context):
            window = 1 if self.threads == 1 else min(<Py_ssize_t> WINDOW, patience - self.failures)
            self.winner = window
            for thread in range(self.threads):
                self.workers[thread].candidate.trial = -1
            parallel_for(window, self.threads, run_trial, <void*> self)
            if self.context.status != RUNNING:
                return
            for offset in range(window):
                self.work += self.outcomes[offset].work
                if self.outcomes[offset].won or self.work >= budget:
                    break
            if self.outcomes[offset].won:
                thread = 0
                while thread < self.threads and self.workers[thread].candidate.trial != offset:
                    thread += 1
                if thread == self.threads:  # its thread went on to an earlier trial
                    thread = 0
                    self.run_trial(offset, thread)
                    if self.context.status != RUNNING:
                        return
                copy_candidate(&self.workers[thread].candidate, &self.best)
                if self.work - renewed > RENEWAL * pass_work(&self.best):
                    self.load(self.workers[thread].candidate.packed.centres)
                    renewed = self.work
            self.depth = self.depth_at(offset if self.outcomes[offset].won else offset + 1)
            self.first_trial += offset + 1
            self.failures += offset + 1
            if self.best.cost < mark * (1 - SIGNIFICANT / self.k):
                mark, self.failures = self.best.cost, 0

    cdef Py_ssize_t depth_at(self, Py_ssize_t failures) noexcept nogil:
        # Many centres are moved at once for as long as that wins.
        cdef Py_ssize_t _failure, depth = self.depth
        for _failure in range(failures):
            depth = depth * 5 // 6
        return depth

    cdef void run_trial(self, Py_ssize_t offset, int thread) noexcept nogil:
        # `winner` is read and written without a lock. It only saves work: a late value costs nothing but time.
        cdef Worker* worker = &self.workers[thread]
        cdef Random random
        if offset > self.winner or self.context.status != RUNNING:
            return
        worker.candidate.trial, worker.candidate.on_main_thread, worker.candidate.work = offset, thread == 0, 0
        seed_stream(&random, self.seed, self.first_trial + offset)
        copy_candidate(&self.best, &worker.candidate)
        cdef Py_ssize_t moves = max(self.depth_at(offset), 1 + random_index(&random, 2))
        self.outcomes[offset].won = try_relocation(&worker.candidate, moves, &random, worker.scratch)
        self.outcomes[offset].work = worker.candidate.work
        if self.outcomes[offset].won:
            self.winner = min(self.winner, offset)

    cdef void evolve(self, double* centres, double budget) noexcept nogil:
        # A small population, in which a child takes the place of the worst member unless it repeats one.
        cdef Py_ssize_t m, worst, mother, father, count = 1, barren = 0
        cdef double cost, least = self.best.cost
        cdef Random* random = &self.context.random
        copy(self.size, centres, self.members)
        self.member_costs[0] = least
        cdef double patience = EVOLUTION.failures + EVOLUTION.failures_a_centre * self.k
        while barren < patience and self.work < budget and least > 0 and not stopped(self.context):
            if count < self.population or barren % FRESH_CHILD == FRESH_CHILD - 1:
                self.seeder.seed(self.child)
            else:
                mother = random_index(random, count)
                father = (mother + 1 + random_index(random, count - 1)) % count
                self.recombine(self.members + mother * self.size, self.members + father * self.size)
            self.load(self.child)
            self.relocate(CHILD_RUN, 1)
            cost, worst = self.best.cost, 0
            if not cost < INFINITY:
                break
            barren += 1
            if cost < least * (1 - SAME_COST):
                copy(self.size, self.best.packed.centres, centres)
                barren, least = 0, cost
            for m in range(count):
                if fabs(self.member_costs[m] - cost) <= SAME_COST * cost:
                    break
                if self.member_costs[m] > self.member_costs[worst]:
                    worst = m
            else:
                if count < self.population:
                    worst, self.member_costs[count] = count, INFINITY
                    count += 1
                if cost < self.member_costs[worst]:
                    copy(self.size, self.best.packed.centres, self.members + worst * self.size)
                    self.member_costs[worst] = cost

    cdef void recombine(self, const double* mother, const double* father) noexcept nogil:
        # Match each of the mother's centres with the nearest free one of the father's. The child takes the father's
        # on one side of a random plane, so that neighbours, which fit each other, are inherited together.
        cdef Py_ssize_t step, a, b, partner, k = self.k, d = self.points.table.d
        cdef Py_ssize_t first = random_index(&self.context.random, k)
        cdef const double* pole = mother + first * d
        cdef const double* other_pole = mother + (first + 1 + random_index(&self.context.random, k - 1)) % k * d
        cdef double square, least
        memset(self.matched, 0, k)
        copy(self.size, mother, self.child)
        for step in range(k):
            a = (first + step) % k
            square = self.points.sums.separation(d, mother + a * d, pole)
            if square > self.points.sums.separation(d, mother + a * d, other_pole) or stopped(self.context):
                continue
            partner, least = a, INFINITY
            for b in range(k):
                square = INFINITY if self.matched[b] else self.points.sums.separation(d, mother + a * d, father + b * d)
                if square < least:
                    partner, least = b, square
            self.matched[partner] = True
            copy(d, father + partner * d, self.child + a * d)
        self.work += k * k * (5.0 + d / 8)
