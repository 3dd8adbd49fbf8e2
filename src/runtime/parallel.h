/* The one parallel loop. Tasks write to their own outputs, which the caller reduces in task order, so that the
 * number of threads never changes a result. */
#ifndef DCX_PARALLEL_H
#define DCX_PARALLEL_H

#include <stddef.h>

typedef void (*dcx_task)(void *data, ptrdiff_t task, int thread);

/* Run tasks 0 to n_tasks - 1, begun in that order, on threads numbered below n_threads. The caller is thread 0. */
void dcx_parallel_for(ptrdiff_t n_tasks, int n_threads, dcx_task run, void *data);

#endif
