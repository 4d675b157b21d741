// The entry for libFuzzer. scripts/fuzz builds it, and names the target and the corpus in the environment.

#include <cstdlib>
#include <fstream>

#include "tests/fuzz/targets.h"

namespace {

const augurfs::testing::FuzzTarget& chosen_target() {
  const char* const name = std::getenv("FUZZ_TARGET");  // NOLINT(concurrency-mt-unsafe)
  for (const auto& target : augurfs::testing::kFuzzTargets) {
    if (name != nullptr && target.name == name) return target;
  }
  throw std::invalid_argument("FUZZ_TARGET names no target");
}

}  // namespace

extern "C" int LLVMFuzzerInitialize(int* /*argc*/, char*** /*argv*/) {
  const char* const corpus = std::getenv("FUZZ_CORPUS");  // NOLINT(concurrency-mt-unsafe)
  if (corpus == nullptr) return 0;
  int number = 0;
  for (const std::string& seed : chosen_target().seeds())
    std::ofstream(std::string(corpus) + "/seed-" + std::to_string(++number), std::ios::binary) << seed;
  return 0;
}

extern "C" int LLVMFuzzerTestOneInput(const char* data, size_t size) {
  chosen_target().run({data, size});
  return 0;
}
