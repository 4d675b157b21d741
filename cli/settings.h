#pragma once

// The settings of a mount. The command line, -o lists and config files all read them through this table.

#include <span>
#include <string>
#include <vector>

#include "fs/mount_options.h"

namespace augurfs::cli {

struct Setting {
  // Without dashes in front.
  std::string name;
  // What its value is called; empty for a switch, which takes "true" or "false".
  std::string type;
  std::string help;
  Status (*read)(const std::string& text, MountOptions& options);
  // The words that a shell may offer.
  std::vector<std::string> choices{};
};

std::span<const Setting> mount_settings();
// Null if there is none.
const Setting* setting_named(std::string_view name);

// Rounded up to whole seconds.
Result<std::chrono::seconds> age_in(const std::string& text);
Result<Bytes> size_of_at_least(const std::string& text, Bytes least, bool zero_is_off);

}  // namespace augurfs::cli
