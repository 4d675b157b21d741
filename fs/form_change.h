#pragma once

#include "fs/gates.h"

namespace augurfs {

struct Filesystem;

// While one lives, a file's entry in the source may change without programs noticing: requests for the file
// wait, and whoever is in the middle of listing the directory has been given the rest. The caller must hold
// no pass.
class FormChange {
 public:
  FormChange(Filesystem& fs, InodeKey directory, std::string_view name, InodeKey file);

 private:
  const Gates::Pass pass_;
};

}  // namespace augurfs
