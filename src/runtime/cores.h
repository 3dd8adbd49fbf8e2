/* The cores on which a solve's threads may run. Only on Linux do these functions know or do anything. */
#ifndef DCX_CORES_H
#define DCX_CORES_H

/* Note that OpenMP has bound the calling thread to the cores that it has now, and that the process may use `core`. */
void dcx_note_binding(int core);

/* How many cores the helpers of the calling thread can use, or 0 if that is unknown. */
int dcx_core_count(void);

/* Give the calling thread all the process's cores, if it has inherited the binding. */
void dcx_unbind(void);

/* What OMP_NUM_THREADS or threadpoolctl allows, or 0 in a build without OpenMP. */
int dcx_openmp_threads(void);

/* If our OpenMP runtime was loaded by a thread that another had bound, it saw too few cores: correct its default. */
void dcx_recount_openmp_threads(void);

#endif
