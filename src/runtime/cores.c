#define _GNU_SOURCE
#include "runtime/cores.h"

#ifdef __linux__
#include <sched.h>

/* Written on import, before any helper exists. Both stay empty unless OpenMP binds threads. */
static cpu_set_t bound, of_process;

void dcx_note_binding(int core) {
    if (sched_getaffinity(0, sizeof bound, &bound) == 0) CPU_SET(core, &of_process);
}

int dcx_core_count(void) {
    cpu_set_t own;
    if (sched_getaffinity(0, sizeof own, &own) != 0) return 0;
    return CPU_COUNT(CPU_EQUAL(&own, &bound) ? &of_process : &own);
}

void dcx_unbind(void) {
    cpu_set_t own;
    if (sched_getaffinity(0, sizeof own, &own) == 0 && CPU_EQUAL(&own, &bound))
        sched_setaffinity(0, sizeof of_process, &of_process);
}

#else
void dcx_note_binding(int core) { (void)core; }
int dcx_core_count(void) { return 0; }
void dcx_unbind(void) {}
#endif

#ifdef _OPENMP
#include <omp.h>

int dcx_openmp_threads(void) { return omp_get_max_threads(); }

void dcx_recount_openmp_threads(void) {
    if (omp_get_num_procs() < dcx_core_count()) omp_set_num_threads(dcx_core_count());
}

#else
int dcx_openmp_threads(void) { return 0; }
void dcx_recount_openmp_threads(void) {}
#endif
