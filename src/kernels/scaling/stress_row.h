/* The body of a row kernel. stress.c includes it once per precision, having defined
 *   REAL, VECTOR, NAME(x), TINY, and NAME(inverse_root) and NAME(load_lanes). */

#define LANES ((ptrdiff_t)(sizeof(VECTOR) / sizeof(REAL)))

INLINE VECTOR NAME(load)(const REAL *source) {
    VECTOR v;
    memcpy(&v, source, sizeof v);
    return v;
}

INLINE void NAME(subtract_from)(REAL *target, VECTOR v) {
    v = NAME(load)(target) - v;
    memcpy(target, &v, sizeof v);
}

INLINE REAL NAME(sum)(VECTOR v) {
    REAL lanes[sizeof(VECTOR) / sizeof(REAL)];
    memcpy(lanes, &v, sizeof v);
    _Pragma("GCC unroll 4") for (ptrdiff_t half = LANES / 2; half > 0; half /= 2)
        for (ptrdiff_t lane = 0; lane < half; lane++) lanes[lane] += lanes[lane + half];
    return lanes[0];
}

/* Add the pairs with `count` vectors of others, from j on. The vectors advance in step, because one alone is a chain
 * of dependent operations too long for the processor to overlap with the next. */
INLINE void NAME(add_pairs)(int count, ptrdiff_t dim, const REAL *point, const REAL *others, ptrdiff_t stride,
                            ptrdiff_t j, const VECTOR *target, const VECTOR *weight, VECTOR *stress, VECTOR *force,
                            REAL *reactions) {
    VECTOR squared[GROUP], pull[GROUP];
    /* TINY keeps the inverse finite where two points coincide; their zero difference then cancels the force. */
    EACH(v) squared[v] = (VECTOR){0} + TINY;
    for (ptrdiff_t axis = 0; axis < dim; axis++) EACH(v) {
        VECTOR difference = point[axis] - NAME(load)(others + axis * stride + j + v * LANES);
        squared[v] += difference * difference;
    }
    NAME(inverse_root)(count, squared, pull);
    EACH(v) {
        VECTOR residual = target[v] - squared[v] * pull[v];
        VECTOR weighted = weight ? weight[v] * residual : residual;
        *stress += weighted * residual;
        pull[v] *= weighted;
    }
    VECTOR push[GROUP][FIXED_DIM];
    for (ptrdiff_t first = 0; first < dim; first += FIXED_DIM) {
        /* Loading before storing lets the compiler reuse the differences from above when dim is a constant. */
        ptrdiff_t axes = dim - first < FIXED_DIM ? dim - first : FIXED_DIM;
        for (ptrdiff_t a = 0; a < axes; a++) EACH(v) {
            push[v][a] = point[first + a] - NAME(load)(others + (first + a) * stride + j + v * LANES);
            force[first + a] += pull[v] * push[v][a];
        }
        if (reactions)
            for (ptrdiff_t a = 0; a < axes; a++)
                EACH(v) NAME(subtract_from)(reactions + (first + a) * stride + j + v * LANES, pull[v] * push[v][a]);
    }
}

INLINE REAL NAME(run)(ptrdiff_t dim, const REAL *restrict point, const REAL *restrict others, ptrdiff_t stride,
                      ptrdiff_t begin, ptrdiff_t end, const REAL *restrict targets, const REAL *restrict weights,
                      REAL *restrict force, REAL *restrict reactions, VECTOR *restrict sums) {
    static const REAL ones[16] = {1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1};
    VECTOR stress = {0}, target[GROUP], weight[GROUP];
    for (ptrdiff_t axis = 0; axis < dim; axis++) sums[axis] = stress;

    /* j stays a multiple of LANES, which aligns the coordinates. Lanes outside the run get weight zero. */
    ptrdiff_t j = begin & -LANES;
    while (j < end) {
        if (j >= begin)
            for (; j + GROUP * LANES <= end; j += GROUP * LANES) {
                const int count = GROUP;
                EACH(v) {
                    target[v] = NAME(load)(targets + (j - begin) + v * LANES);
                    if (weights) weight[v] = NAME(load)(weights + (j - begin) + v * LANES);
                    if (reactions) prefetch(targets + (j - begin) + v * LANES);
                    if (reactions && weights) prefetch(weights + (j - begin) + v * LANES);
                }
                NAME(add_pairs)(count, dim, point, others, stride, j, target, weights ? weight : NULL, &stress, sums,
                                reactions);
            }
        if (j >= end) break;
        ptrdiff_t from = j < begin ? begin - j : 0, to = end - j < LANES ? end - j : LANES;
        target[0] = NAME(load_lanes)(targets + (j + from - begin), from, to);
        weight[0] = NAME(load_lanes)(weights ? weights + (j + from - begin) : ones, from, to);
        NAME(add_pairs)(1, dim, point, others, stride, j, target, weight, &stress, sums, reactions);
        j += LANES;
    }
    for (ptrdiff_t axis = 0; axis < dim; axis++) force[axis] = NAME(sum)(sums[axis]);
    return NAME(sum)(stress);
}

/* Each case is compiled with its constants folded in. */
#define RUN(dim, weights, reactions) \
    NAME(run)(dim, point, others, stride, begin, end, targets, weights, force, reactions, sums)
#define RUN_WEIGHTED(dim, reactions) (weights ? RUN(dim, weights, reactions) : RUN(dim, NULL, reactions))
#define RUN_CASES(dim) (sizeof(REAL) == 8 && reactions ? RUN_WEIGHTED(dim, reactions) : RUN_WEIGHTED(dim, NULL))

static DCX_STRESS_ROW(NAME(row), REAL) {
    if (dim <= FIXED_DIM) {
        VECTOR sums[FIXED_DIM];
        return dim == 2 ? RUN_CASES(2) : dim == 3 ? RUN_CASES(3) : RUN_CASES(1);
    }
    VECTOR sums[DCX_STRESS_MAX_DIM];
    return RUN_CASES(dim);
}

#undef RUN_CASES
#undef RUN_WEIGHTED
#undef RUN
#undef LANES
