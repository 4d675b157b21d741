#include "fs/mount_table.h"

#include "tests/support/catch.h"

namespace augurfs {
namespace {

TEST_CASE("a path is found in its mount, through its source or a bind mount") {
  const auto mounts = parse_mounts(
      "1 0 8:1 / / rw shared:1 - ext4 /dev/sda1 rw\n"
      "2 1 0:40 / /mnt/a\\040b rw - fuse.augurfs /data rw\n"
      "3 1 0:40 /sub /bound rw shared:2 master:3 - fuse.augurfs /data rw\n"
      "cut short\n");
  const auto relative = [&](const char* path) {
    const auto found = find_mount(mounts, path);
    return found ? found->relative : "(none)";
  };
  CHECK(mounts.size() == 3);
  CHECK(relative("/mnt/a b").empty());
  CHECK(relative("/mnt/a b/x/y") == "x/y");
  CHECK(relative("/data/x") == "x");
  CHECK(relative("/bound/x") == "sub/x");
  CHECK(relative("/database") == "(none)");
}

}  // namespace
}  // namespace augurfs
