/* Counts a process's MPI traffic through MPI's profiling interface, whoever causes it. counts.py loads this before
 * the MPI library. It misses Fortran's calls, such as MUMPS's, and the one-sided and neighbourhood ones, which PETSc
 * makes only if an option asks for them. */
#include <mpi.h>
#include <stdint.h>

enum { MOST_RANKS = 1 << 16, MOST_REQUESTS = 1 << 16 };

/* counts.py reads and clears these. A collective's bytes are those of the longest buffer that this rank passes. */
struct {
    int64_t messages, bytes; /* sent to single other ranks */
    int64_t partners;        /* the ranks that they went to */
    int64_t reductions;      /* also broadcasts, barriers and new communicators: all that takes log(ranks) latencies */
    int64_t gathers;         /* also scatters: collectives with an entry for each rank */
    int64_t all_to_alls;
    int64_t collective_bytes;
    char is_partner[MOST_RANKS];
} counts;

static int64_t bytes_of(int64_t count, MPI_Datatype type)
{
    int size = 0;
    if (count) PMPI_Type_size(type, &size);
    return count * size;
}

/* `to` is negative for this rank itself, and for MPI_PROC_NULL. */
static void count_message(int64_t bytes, int to)
{
    if (to < 0) return;
    counts.messages++;
    counts.bytes += bytes;
    counts.partners += !counts.is_partner[to % MOST_RANKS];
    counts.is_partner[to % MOST_RANKS] = 1;
}

static int ranks_of(MPI_Comm comm)
{
    int ranks;
    PMPI_Comm_size(comm, &ranks);
    return ranks;
}

static void count_collective(int64_t *kind, MPI_Comm comm, int64_t bytes)
{
    if (ranks_of(comm) == 1) return;
    ++*kind;
    counts.collective_bytes += bytes;
}

static int is_me(int other, MPI_Comm comm)
{
    int rank;
    PMPI_Comm_rank(comm, &rank);
    return rank == other;
}

/* The persistent sends that exist, with which a PetscSF communicates. */
static struct {
    MPI_Request request;
    int64_t bytes;
    int to;
} persistent[MOST_REQUESTS];
static int persistent_count;

static int find(MPI_Request request)
{
    int k = persistent_count - 1;
    while (k >= 0 && persistent[k].request != request) k--;
    return k;
}

static void remember(MPI_Request request, int64_t bytes, int to)
{
    if (persistent_count == MOST_REQUESTS) PMPI_Abort(MPI_COMM_WORLD, 1);
    persistent[persistent_count].request = request;
    persistent[persistent_count].bytes = bytes;
    persistent[persistent_count++].to = to;
}

static void count_starts(int count, const MPI_Request *requests)
{
    for (int r = 0; r < count; r++) {
        const int k = find(requests[r]);
        if (k >= 0) count_message(persistent[k].bytes, persistent[k].to);
    }
}

int MPI_Request_free(MPI_Request *request)
{
    const int k = find(*request);
    if (k >= 0) persistent[k] = persistent[--persistent_count];
    return PMPI_Request_free(request);
}

/* Defines an MPI function, which calls the real one and then counts. */
#define WRAP(name, parameters, arguments, counting) \
    int MPI_##name parameters \
    { \
        const int error = PMPI_##name arguments; \
        counting; \
        return error; \
    }
#define REDUCTION(bytes) count_collective(&counts.reductions, comm, bytes)
#define GATHER(bytes) count_collective(&counts.gathers, comm, bytes)
#define ALL_TO_ALL(bytes) count_collective(&counts.all_to_alls, comm, bytes)
#define OTHER(rank) (is_me(rank, comm) ? -1 : (rank))
#define MESSAGE count_message(bytes_of(n, type), OTHER(to))
#define SUM(each) ({ int64_t sum = 0; for (int r = ranks_of(comm); r--;) sum += (each)[r]; sum; })
/* The same for a call and its nonblocking twin. */
#define LIST(...) __VA_ARGS__
#define BOTH(name, twin, parameters, arguments, counting) \
    WRAP(name, parameters, arguments, counting) \
    WRAP(twin, (LIST parameters, MPI_Request *request), (LIST arguments, request), counting)
#define AT_ROOT(all, own) GATHER(is_me(root, comm) ? (all) : (own))
#define EACH(count) ((int64_t)ranks_of(comm) * (count))

WRAP(Start, (MPI_Request *request), (request), count_starts(1, request))
WRAP(Startall, (int n, MPI_Request requests[]), (n, requests), count_starts(n, requests))
BOTH(Barrier, Ibarrier, (MPI_Comm comm), (comm), REDUCTION(0))
WRAP(Comm_dup, (MPI_Comm comm, MPI_Comm *copy), (comm, copy), REDUCTION(0))
WRAP(Comm_create, (MPI_Comm comm, MPI_Group group, MPI_Comm *part), (comm, group, part), REDUCTION(0))
WRAP(Comm_split, (MPI_Comm comm, int colour, int key, MPI_Comm *part), (comm, colour, key, part),
     GATHER(bytes_of(EACH(2), MPI_INT)))

/* The calls that take counts. MPI 4 has each again, with a suffix and wider integers. */
#define SENT(Count) const void *x, Count n, MPI_Datatype type
#define RECEIVED(Count) void *y, Count m, MPI_Datatype other
#define SENT_EACH(Count, Offset) const void *x, const Count n[], const Offset from[], MPI_Datatype type
#define RECEIVED_EACH(Count, Offset) void *y, const Count m[], const Offset at[], MPI_Datatype other
#define REDUCE(name, twin, Count, counting) \
    BOTH(name, twin, (const void *x, void *y, Count n, MPI_Datatype type, MPI_Op op, MPI_Comm comm), \
         (x, y, n, type, op, comm), counting)

#define WRAP_ALL(_, Count, Offset) \
    BOTH(Send##_, Isend##_, (SENT(Count), int to, int tag, MPI_Comm comm), (x, n, type, to, tag, comm), MESSAGE) \
    BOTH(Ssend##_, Issend##_, (SENT(Count), int to, int tag, MPI_Comm comm), (x, n, type, to, tag, comm), MESSAGE) \
    WRAP(Send_init##_, (SENT(Count), int to, int tag, MPI_Comm comm, MPI_Request *request), \
         (x, n, type, to, tag, comm, request), remember(*request, bytes_of(n, type), OTHER(to))) \
    WRAP(Sendrecv##_, \
         (SENT(Count), int to, int tag, RECEIVED(Count), int from, int wanted, MPI_Comm comm, MPI_Status *status), \
         (x, n, type, to, tag, y, m, other, from, wanted, comm, status), MESSAGE) \
    REDUCE(Allreduce##_, Iallreduce##_, Count, REDUCTION(bytes_of(n, type))) \
    REDUCE(Scan##_, Iscan##_, Count, REDUCTION(bytes_of(n, type))) \
    REDUCE(Exscan##_, Iexscan##_, Count, REDUCTION(bytes_of(n, type))) \
    REDUCE(Reduce_scatter_block##_, Ireduce_scatter_block##_, Count, GATHER(bytes_of(EACH(n), type))) \
    REDUCE(Reduce_scatter##_, Ireduce_scatter##_, const Count *, GATHER(bytes_of(SUM(n), type))) \
    BOTH(Reduce##_, Ireduce##_, (const void *x, void *y, Count n, MPI_Datatype type, MPI_Op op, int root, MPI_Comm comm), \
         (x, y, n, type, op, root, comm), REDUCTION(bytes_of(n, type))) \
    BOTH(Bcast##_, Ibcast##_, (RECEIVED(Count), int root, MPI_Comm comm), (y, m, other, root, comm), \
         REDUCTION(bytes_of(m, other))) \
    BOTH(Allgather##_, Iallgather##_, (SENT(Count), RECEIVED(Count), MPI_Comm comm), (x, n, type, y, m, other, comm), \
         GATHER(bytes_of(EACH(m), other))) \
    BOTH(Allgatherv##_, Iallgatherv##_, (SENT(Count), RECEIVED_EACH(Count, Offset), MPI_Comm comm), \
         (x, n, type, y, m, at, other, comm), GATHER(bytes_of(SUM(m), other))) \
    BOTH(Gather##_, Igather##_, (SENT(Count), RECEIVED(Count), int root, MPI_Comm comm), \
         (x, n, type, y, m, other, root, comm), AT_ROOT(bytes_of(EACH(m), other), bytes_of(n, type))) \
    BOTH(Gatherv##_, Igatherv##_, (SENT(Count), RECEIVED_EACH(Count, Offset), int root, MPI_Comm comm), \
         (x, n, type, y, m, at, other, root, comm), AT_ROOT(bytes_of(SUM(m), other), bytes_of(n, type))) \
    BOTH(Scatter##_, Iscatter##_, (SENT(Count), RECEIVED(Count), int root, MPI_Comm comm), \
         (x, n, type, y, m, other, root, comm), AT_ROOT(bytes_of(EACH(n), type), bytes_of(m, other))) \
    BOTH(Scatterv##_, Iscatterv##_, (SENT_EACH(Count, Offset), RECEIVED(Count), int root, MPI_Comm comm), \
         (x, n, from, type, y, m, other, root, comm), AT_ROOT(bytes_of(SUM(n), type), bytes_of(m, other))) \
    BOTH(Alltoall##_, Ialltoall##_, (SENT(Count), RECEIVED(Count), MPI_Comm comm), (x, n, type, y, m, other, comm), \
         ALL_TO_ALL(bytes_of(EACH(m), other))) \
    BOTH(Alltoallv##_, Ialltoallv##_, (SENT_EACH(Count, Offset), RECEIVED_EACH(Count, Offset), MPI_Comm comm), \
         (x, n, from, type, y, m, at, other, comm), ALL_TO_ALL(bytes_of(SUM(m), other)))

WRAP_ALL(, int, int)
#if MPI_VERSION >= 4
WRAP_ALL(_c, MPI_Count, MPI_Aint)
#endif
