#pragma once

#include <absl/container/inlined_vector.h>

#include <string>

#include "base/bounded_map.h"

namespace augurfs::formats {

// A hash of a file handle and its server.
enum class NfsHandle : uint64_t { none = 0 };

struct NfsName {
  NfsHandle directory{};
  std::string name;

  bool operator==(const NfsName&) const = default;
};

// The paths of file handles, as the calls that name them show. One that has no name is put at the root.
class NfsNames {
 public:
  // A name that a later call will show. The first one counts; an empty one marks a file that is made later.
  void foresee(NfsHandle file, const NfsName& name);

  void bind(const NfsName& name, NfsHandle file);
  // Returns what had the name.
  NfsHandle unbind(const NfsName& name);

  std::string path_of(NfsHandle file);
  std::string path_of(const NfsName& name);

 private:
  enum class NameKey : uint64_t {};

  struct File {
    absl::InlinedVector<NfsName, 1> names;
    // Its first name is settled, or was given out as that of an orphan.
    bool met = false;
    bool foreseen = false;
    bool orphan = false;
  };

  static constexpr size_t kMostFiles = 400'000;
  static NameKey key_of(const NfsName& name);

  BoundedMap<NfsHandle, File> files_{kMostFiles};
  BoundedMap<NameKey, NfsHandle> bound_{kMostFiles};
};

}  // namespace augurfs::formats
