/* The one parallel loop. Tasks write to their own outputs, which the caller reduces in task order, so that the
 * number of threads never changes a result. */
#ifndef DCX_PARALLEL_H
#define DCX_PARALLEL_H

#include <stddef.h>

#ifdef _OPENMP
#include <omp.h>
#include <pthread.h>
#define DCX_HAS_OPENMP 1
#else
#define DCX_HAS_OPENMP 0
#endif

typedef void (*dcx_task)(void *data, ptrdiff_t task, int thread);

static inline void dcx_parallel_for(ptrdiff_t n_tasks, int n_threads, dcx_task run, void *data) {
#ifdef _OPENMP
    /* The loop cannot end before every thread has turned up, and one whose core is taken, for instance by the spinning
     * threads of a BLAS, costs a time slice on each call. After such a wait the caller works alone for a while. */
    static _Thread_local double alone_until;
    if (n_threads > 1 && n_tasks > 1 && omp_get_wtime() >= alone_until) {
        double last_arrival = 0, caller_done = 0;
#pragma omp parallel num_threads(n_threads) reduction(max : last_arrival)
        {
            int thread = omp_get_thread_num();
            last_arrival = omp_get_wtime();
#pragma omp for schedule(dynamic) nowait
            for (ptrdiff_t task = 0; task < n_tasks; task++) run(data, task, thread);
            if (thread == 0) caller_done = omp_get_wtime();
        }
        double wait = last_arrival - caller_done;
        if (wait > 5e-4) alone_until = last_arrival + (wait < 0.01 ? 10 * wait : 0.1);
        return;
    }
#endif
    (void)n_threads;
    for (ptrdiff_t task = 0; task < n_tasks; task++) run(data, task, 0);
}

/* What OMP_NUM_THREADS or threadpoolctl allows, or 0 without OpenMP. */
static inline int dcx_openmp_threads(void) {
#ifdef _OPENMP
    return omp_get_max_threads();
#else
    return 0;
#endif
}

/* A forked child hangs in GNU OpenMP unless the parent's idle threads are gone. LLVM's runtime sees to that itself. */
#if defined(_OPENMP) && !defined(__clang__)
static void dcx_release_threads(void) { omp_pause_resource_all(omp_pause_soft); }
static inline void dcx_guard_fork(void) { pthread_atfork(dcx_release_threads, NULL, NULL); }
#else
static inline void dcx_guard_fork(void) {}
#endif

#endif
