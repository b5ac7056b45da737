/* Counts a rank's collective operations, through MPI's profiling interface. */
#include <mpi.h>

long collectives;

int MPI_Allreduce(const void *in, void *out, int count, MPI_Datatype type, MPI_Op op, MPI_Comm comm) {
  collectives++;
  return PMPI_Allreduce(in, out, count, type, op, comm);
}

int MPI_Iallgatherv(const void *in, int count, MPI_Datatype type, void *out, const int *counts, const int *starts,
                    MPI_Datatype out_type, MPI_Comm comm, MPI_Request *request) {
  collectives++;
  return PMPI_Iallgatherv(in, count, type, out, counts, starts, out_type, comm, request);
}

int MPI_Bcast(void *data, int count, MPI_Datatype type, int root, MPI_Comm comm) {
  collectives++;
  return PMPI_Bcast(data, count, type, root, comm);
}
