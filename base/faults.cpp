#include "base/faults.h"

#include <fcntl.h>

#include <cstdio>
#include <cstdlib>
#include <thread>

#include "base/units.h"

namespace augurfs {

Faults Faults::from_environment() {
  Faults faults;
  if (const char* folder = secure_getenv("AUGURFS_FAULTS"))
    faults.folder_ = open_at(AT_FDCWD, folder, O_PATH | O_DIRECTORY).value_or(Fd());
  return faults;
}

Status Faults::at(const char* point) const {
  if (!folder_) return {};
  const auto armed = stat_at(folder_.get(), point);
  if (!armed || renameat(folder_.get(), point, folder_.get(), "reached") != 0) return {};
  while (stat_at(folder_.get(), "reached")) std::this_thread::sleep_for(2ms);
  return armed->st_size == 0 ? Status() : fail(ENOSPC);
}

}  // namespace augurfs
