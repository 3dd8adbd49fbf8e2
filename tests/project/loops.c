/* Three callers run loops of every small size at once, with pauses that let their helpers fall asleep. */
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <unistd.h>

#include "runtime/parallel.h"

enum { MOST_TASKS = 9, MOST_THREADS = 5 };

typedef struct {
    int n_threads, nests, runs[MOST_TASKS];
    atomic_int busy[MOST_THREADS];
} loop;

static atomic_int faults, helped;

static void check(int n_tasks, int n_threads, int nests);

static void run(void *data, ptrdiff_t task, int thread) {
    loop *l = data;
    if (thread >= l->n_threads || l->busy[thread]++) faults++;
    if (l->nests) usleep(200), check(3, 2, 0);
    l->runs[task]++;
    helped |= thread > 0;
    l->busy[thread]--;
}

static void check(int n_tasks, int n_threads, int nests) {
    loop l = {.n_threads = n_threads, .nests = nests};
    dcx_parallel_for(n_tasks, n_threads, run, &l);
    for (int task = 0; task < MOST_TASKS; task++) faults += l.runs[task] != (task < n_tasks);
}

static void *call(void *unused) {
    for (int round = 0; round < 20000; round++) {
        check(round % (MOST_TASKS + 1), 1 + round / 7 % MOST_THREADS, round % 997 == 0);
        if (round % 499 == 0) usleep(400 + round / 50);
    }
    return unused;
}

int main(void) {
    pthread_t callers[3];
    for (int i = 0; i < 3; i++) pthread_create(&callers[i], NULL, call, NULL);
    for (int i = 0; i < 3; i++) pthread_join(callers[i], NULL);
    printf("%d faults\n", faults + !helped);
    return 0;
}
