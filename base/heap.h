#pragma once

// The C library's heap, which by itself seldom gives memory back.

namespace augurfs {

// For a process that lives long and has many threads. Call it while there is only one.
void tune_heap();

// Gives the heap's free pages back to the system. It takes some milliseconds, in which other threads may have
// to wait for memory: call it after a piece of work, and not within one.
void release_free_memory();

}  // namespace augurfs
