#include "tests/fuzz/targets.h"
#include "tests/support/catch.h"
#include "tests/support/helpers.h"

namespace augurfs {
namespace {

std::string fuzzed(std::string bytes, const std::string& other, std::mt19937_64& random) {
  constexpr auto kTokens =
      std::to_array<std::string_view>({"\"", "\\", "/", "/../", "\n", ",", "(", ")", "<", "0", "-1",
                                       "18446744073709551615", "\xff\xff\xff\xff\x0f"});
  for (uint64_t changes = 1 + random() % 4; changes > 0 && !bytes.empty(); --changes) {
    const size_t at = random() % bytes.size();
    switch (random() % 4) {
      case 0: bytes[at] = static_cast<char>(random()); break;
      case 1: bytes.erase(at, random() % 40); break;
      case 2: bytes.insert(at, kTokens[random() % kTokens.size()]); break;
      default: bytes.insert(at, other.substr(random() % other.size(), 80));
    }
  }
  return bytes;
}

TEST_CASE("the readers take damaged input") {
  auto random = testing::seeded(7);
  for (const testing::FuzzTarget& target : testing::kFuzzTargets) {
    const std::vector<std::string> seeds = target.seeds();
    for (size_t round = 0; round < 400; ++round) {
      const std::string input = fuzzed(seeds[round % seeds.size()], seeds[random() % seeds.size()], random);
      INFO(target.name << ", round " << round);
      REQUIRE_NOTHROW(target.run(input));
    }
  }
}

}  // namespace
}  // namespace augurfs
