/* Each calling thread has a team of helpers, which it makes when it first needs them.
 *
 * OpenMP is asked only how many threads are allowed. Its loops end at a barrier that every thread must reach, and its
 * waiting threads spin. For a tenth of a second after any call to a BLAS, whose threads spin too, that made two threads
 * half as fast as one. Here a loop waits only for helpers that have begun a task, and whoever waits yields the core. */
#include "runtime/parallel.h"

#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdlib.h>

#include "runtime/clock.h"
#include "runtime/cores.h"

/* How long a helper looks for the next loop before it sleeps. */
#define ALERT_SECONDS 5e-4
#define QUIT UINT64_MAX

typedef struct helper {
    struct team *team;
    struct helper *next;
    int number;
    pthread_t thread;
    pthread_mutex_t lock;
    pthread_cond_t bell;
    _Atomic uint64_t invitation; /* the number of the last loop that it was called to, or QUIT */
    atomic_int asleep;
} helper;

typedef struct team {
    helper *first;
    uint64_t loops;
    /* Helpers read these three only while they are inside an open loop. */
    dcx_task run;
    void *data;
    ptrdiff_t n_tasks;
    _Atomic uint64_t open; /* the number of the loop that helpers may enter, or 0 */
    atomic_ptrdiff_t next_task;
    atomic_int inside;
} team;

static pthread_key_t own_team;
static int has_key;

static void take_tasks(team *t, int thread) {
    for (ptrdiff_t task; (task = t->next_task++) < t->n_tasks;) t->run(t->data, task, thread);
}

/* Both handshakes below have each side write its own flag and then read the other's, in sequential consistency, so at
 * least one side sees the other: `asleep` against `invitation`, and `inside` against `open`. */

static void await_invitation(helper *h, uint64_t last) {
    for (double until = dcx_now() + ALERT_SECONDS; dcx_now() < until; sched_yield())
        if (h->invitation != last) return;
    pthread_mutex_lock(&h->lock);
    h->asleep = 1;
    while (h->invitation == last) pthread_cond_wait(&h->bell, &h->lock);
    h->asleep = 0;
    pthread_mutex_unlock(&h->lock);
}

static void invite(helper *h, uint64_t loop) {
    h->invitation = loop;
    if (!h->asleep) return;
    pthread_mutex_lock(&h->lock);
    pthread_mutex_unlock(&h->lock);
    pthread_cond_signal(&h->bell);
}

static void *help(void *argument) {
    helper *h = argument;
    dcx_unbind();
    for (uint64_t loop = 0;;) {
        await_invitation(h, loop);
        if ((loop = h->invitation) == QUIT) return NULL;
        h->team->inside++;
        if (h->team->open == loop) take_tasks(h->team, h->number);
        h->team->inside--;
    }
}

static void release(helper *h) {
    pthread_cond_destroy(&h->bell);
    pthread_mutex_destroy(&h->lock);
    free(h);
}

/* NULL if the system has no more threads to give; the loop then runs on those that it has. */
static helper *hire(team *t, int number) {
    helper *h = malloc(sizeof *h);
    if (!h) return NULL;
    *h = (helper){.team = t, .number = number, .lock = PTHREAD_MUTEX_INITIALIZER, .bell = PTHREAD_COND_INITIALIZER};
    if (pthread_create(&h->thread, NULL, help, h) == 0) return h;
    release(h);
    return NULL;
}

static void disband(void *argument) {
    team *t = argument;
    for (helper *h = t->first; h; h = h->next) invite(h, QUIT);
    for (helper *h; (h = t->first); release(h)) {
        pthread_join(h->thread, NULL);
        t->first = h->next;
    }
    free(t);
}

/* A forked child has no helpers, and must not think so. A team within a loop is left alone: its child can only exec. */
static void before_fork(void) {
    team *t = pthread_getspecific(own_team);
    if (!t || t->open) return;
    pthread_setspecific(own_team, NULL);
    disband(t);
}

static void make_key(void) {
    has_key = pthread_key_create(&own_team, disband) == 0 && pthread_atfork(before_fork, NULL, NULL) == 0;
}

/* The caller's team; NULL if it cannot be made, or if it is within a loop, as when a signal handler calls dcx. */
static team *idle_team(void) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, make_key);
    if (!has_key) return NULL;
    team *t = pthread_getspecific(own_team);
    if (t) return t->open ? NULL : t;
    if ((t = calloc(1, sizeof *t)) && pthread_setspecific(own_team, t) == 0) return t;
    free(t);
    return NULL;
}

void dcx_parallel_for(ptrdiff_t n_tasks, int n_threads, dcx_task run, void *data) {
    team *t = n_threads > 1 && n_tasks > 1 ? idle_team() : NULL;
    if (!t) {
        for (ptrdiff_t task = 0; task < n_tasks; task++) run(data, task, 0);
        return;
    }
    t->run = run, t->data = data, t->n_tasks = n_tasks;
    t->next_task = 0;
    t->open = ++t->loops;
    helper **h = &t->first;
    for (int number = 1; number < n_threads && number < n_tasks; number++, h = &(*h)->next) {
        if (!*h && !(*h = hire(t, number))) break;
        invite(*h, t->loops);
    }
    take_tasks(t, 0);
    t->open = 0;
    while (t->inside) sched_yield();
}
