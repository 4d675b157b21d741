#include "base/heap.h"

#include <malloc.h>

#include "base/units.h"

namespace augurfs {

void tune_heap() {
#ifdef __GLIBC__
  // NOLINTBEGIN(concurrency-mt-unsafe)
  // Left alone, these rise with the largest block that is freed, and each thread's arena then keeps that
  // much. The buffer of the largest read still comes from the heap.
  mallopt(M_MMAP_THRESHOLD, kMiB + kKiB);
  mallopt(M_TRIM_THRESHOLD, 2 * kMiB + 100 * kKiB);
  // Otherwise there are eight for each core, and what is free in one is of no use to another.
  mallopt(M_ARENA_MAX, 8);
  // NOLINTEND(concurrency-mt-unsafe)
#endif
}

void release_free_memory() {
#ifdef __GLIBC__
  malloc_trim(0);
#endif
}

}  // namespace augurfs
