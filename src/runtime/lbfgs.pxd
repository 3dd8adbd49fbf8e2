# Limited-memory BFGS: an estimate of the inverse Hessian from the last few steps and their changes of gradient.

from dcx._core.runtime.memory cimport Workspace
from dcx._core.runtime.vectors cimport add_scaled, dot


cdef struct Lbfgs:
    Py_ssize_t n
    Py_ssize_t capacity  # pairs kept, in a ring
    Py_ssize_t count  # pairs held; set it to 0 to forget them
    Py_ssize_t next  # the slot that is written next, which holds the oldest pair of a full ring
    double* steps
    double* turns  # the change of gradient over each step
    double* products  # of each step with its turn
    double* weights  # scratch
    double scale  # of the first matrix


cdef inline int make_lbfgs(Lbfgs* memory, Workspace owner, Py_ssize_t n, Py_ssize_t capacity) except -1:
    memory.n, memory.capacity, memory.count, memory.next, memory.scale = n, capacity, 0, 0, 1
    memory.steps, memory.turns = owner.doubles(capacity * n), owner.doubles(capacity * n)
    memory.products, memory.weights = owner.doubles(capacity), owner.doubles(capacity)
    return 0


cdef inline double* next_step(Lbfgs* memory) noexcept nogil:
    return memory.steps + memory.next * memory.n


cdef inline double* next_turn(Lbfgs* memory) noexcept nogil:
    return memory.turns + memory.next * memory.n


cdef inline void keep_pair(Lbfgs* memory, double product, double scale) noexcept nogil:
    # Keep what was written to next_step() and next_turn(), whose inner product is positive.
    memory.products[memory.next], memory.scale = product, scale
    memory.next = (memory.next + 1) % memory.capacity
    memory.count = min(memory.count + 1, memory.capacity)


cdef inline void drop_pair(Lbfgs* memory) noexcept nogil:
    # Discard what was written, and with it the pair that it overwrote.
    memory.count = min(memory.count, memory.capacity - 1)


cdef inline void apply_inverse(Lbfgs* memory, const double* diagonal, double* v) noexcept nogil:
    # The two-loop recursion, in place. The first matrix is scale * diagonal.
    cdef Py_ssize_t i
    first_loop(memory, v)
    for i in range(memory.n):
        v[i] *= memory.scale * diagonal[i]
    second_loop(memory, v)


cdef inline void first_loop(Lbfgs* memory, double* v) noexcept nogil:
    cdef Py_ssize_t age, slot, n = memory.n, newest = memory.next + memory.capacity - 1
    for age in range(memory.count):
        slot = (newest - age) % memory.capacity
        memory.weights[slot] = dot(n, memory.steps + slot * n, v) / memory.products[slot]
        add_scaled(n, -memory.weights[slot], memory.turns + slot * n, v)


cdef inline void second_loop(Lbfgs* memory, double* v) noexcept nogil:
    cdef Py_ssize_t age, slot, n = memory.n, newest = memory.next + memory.capacity - 1
    cdef double weight
    for age in range(memory.count - 1, -1, -1):
        slot = (newest - age) % memory.capacity
        weight = memory.weights[slot] - dot(n, memory.turns + slot * n, v) / memory.products[slot]
        add_scaled(n, weight, memory.steps + slot * n, v)
