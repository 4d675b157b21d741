#pragma once

#include <sys/types.h>

#include <array>
#include <atomic>
#include <cstdint>

namespace augurfs {

// How far a daemon has come with its requests. The daemon writes it, and the supervisor reads it.
struct Pulse {
  static constexpr size_t kMostWorkers = 64;
  // It sleeps whenever a worker is busy, which is no sign of life.
  static constexpr const char* kWatchman = "augur-watch";

  struct alignas(64) Worker {
    std::atomic<pid_t> thread;
    // The number of the request in hand, or 0.
    std::atomic<uint64_t> request;
  };

  std::atomic<uint64_t> received;
  // The daemon's descriptor of the connection.
  std::atomic<int> device;
  std::array<Worker, kMostWorkers> workers;
};

}  // namespace augurfs
